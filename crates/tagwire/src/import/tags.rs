//! A Kepware tag file on its own: listed, or as a Modbus source.

use anyhow::{Result, ensure};
use tagwire_drivers::device::Scaling;
use tagwire_drivers::modbus::Layout;
use tagwire_model::{Access, ItemInfo, VarType};
use tracing::warn;

use super::quoted;
use crate::config::{CURVES, TagSpec, locate_modbus};
use crate::tag_csv::TagFile;

/// The file does not say how its device counts, so the usual way is taken unless only another fits.
fn layout_of(file: &TagFile) -> Layout {
    let ways = [(true, true), (false, true), (true, false), (false, false)].map(
        |(zero_based, zero_based_bits)| Layout { zero_based, zero_based_bits, ..Layout::default() },
    );
    let misfits = |layout: &Layout| {
        file.tags.iter().filter(|(_, spec)| locate_modbus(spec, *layout).is_err()).count()
    };
    let layout = if misfits(&ways[0]) == 0 {
        ways[0]
    } else {
        ways.into_iter().min_by_key(misfits).unwrap_or(ways[0])
    };
    if layout != ways[0] {
        warn!(
            "its addresses need a source with {}",
            numbering(layout).trim().replace('\n', " and ")
        );
    }
    layout
}

fn numbering(layout: Layout) -> String {
    let keys = [("zero_based", layout.zero_based), ("zero_based_bits", layout.zero_based_bits)];
    keys.iter()
        .filter(|(_, is_usual)| !is_usual)
        .map(|(key, _)| format!("{key} = false\n"))
        .collect()
}

/// Each tag's name and description.
pub fn list(mut file: TagFile) -> Result<Vec<(String, ItemInfo)>> {
    let mut listed = Vec::with_capacity(file.tags.len());
    let mut add = |spec: TagSpec, (raw_type, access)| {
        let of = spec.item_type(raw_type);
        let (name, info, _) = spec.into_parts(of, access);
        listed.push((name, info));
    };
    if file.is_for_modbus() {
        let layout = layout_of(&file);
        file.each_for_modbus(|_, spec| {
            locate_modbus(&spec, layout)
                .map(|(point, access)| add(spec, (point.var_type(), access)))
        })?;
    } else {
        file.log_notes();
        warn!("the addresses are not Modbus's, so they are listed and not checked");
        for (_, spec) in file.tags {
            let known = (
                spec.of.map_or(VarType::EMPTY, |declared| declared.of),
                spec.access.unwrap_or(Access::ReadWrite),
            );
            add(spec, known);
        }
    }
    Ok(listed)
}

fn scaling(Scaling { curve, raw, scaled, to, clamp, negate }: &Scaling) -> String {
    let curve = CURVES.iter().find(|(_, known)| known == curve).map_or("", |(name, _)| name);
    let flags = [("clamp_low", clamp[0]), ("clamp_high", clamp[1]), ("negate", *negate)];
    let flags: String = flags
        .iter()
        .filter(|(_, is_set)| *is_set)
        .map(|(key, _)| format!(", {key} = true"))
        .collect();
    format!("{{ curve = \"{curve}\", raw = {raw:?}, scaled = {scaled:?}, type = \"{to}\"{flags} }}")
}

pub fn line(spec: &TagSpec, access: Access) -> String {
    let text = |text: &str| (!text.is_empty()).then(|| quoted(text));
    let keys = [
        ("name", text(&spec.name)),
        ("address", text(&spec.address)),
        ("type", spec.of.map(|of| quoted(&of.to_string()))),
        ("access", text(access.name())),
        ("rate_ms", spec.rate_ms.map(|ms| ms.to_string())),
        ("scaling", spec.scaling.as_ref().map(scaling)),
        ("units", text(&spec.units)),
        ("description", text(&spec.description)),
    ];
    let pairs: Vec<String> =
        keys.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}", value?))).collect();
    format!("  {{ {} }},\n", pairs.join(", "))
}

pub fn to_toml(file: TagFile, name: &str, address: Option<&str>) -> Result<String> {
    ensure!(
        file.is_for_modbus(),
        "the addresses are not Modbus's, and no driver here knows them; `tagwire check` lists the tags"
    );
    let address = address
        .map_or("\"127.0.0.1:502\" # the device's HOST:PORT, or a serial port".into(), quoted);
    let layout = layout_of(&file);
    let mut toml = format!(
        "version = 1\n\n[[source]]\nname = {}\ndriver = \"modbus\"\naddress = {address}\nunit = 1\n{}tags = [\n",
        quoted(name),
        numbering(layout)
    );
    file.each_for_modbus(|_, spec| {
        locate_modbus(&spec, layout).map(|(_, access)| toml += &line(&spec, access))
    })?;
    Ok(toml + "]\n")
}
