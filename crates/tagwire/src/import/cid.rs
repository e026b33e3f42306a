//! A driver application's file on its own: listed, or as a source that needs no file.

use tagwire_model::{Access, ItemInfo};

use super::{quoted, tags};
use crate::cid_xml::{Application, locate};

/// Each tag's id after the source's prefix, and its description.
pub fn list(application: Application) -> Vec<(String, ItemInfo)> {
    let mut listed = Vec::new();
    for device in application.devices {
        for spec in device.tags {
            if let Ok((point, access)) = locate(&spec, device.offset, application.size) {
                let (name, info, _) = spec.into_parts(point.var_type(), access);
                listed.push((format!("{}.{name}", device.name), info));
            }
        }
    }
    listed
}

pub fn to_toml(Application { name, support, size, devices }: &Application) -> String {
    let (source, name, support) = (quoted(&name.replace('.', "_")), quoted(name), quoted(support));
    let mut toml = format!(
        "version = 1\n\n[[source]]\nname = {source}\ndriver = \"cid\"\nconfiguration = {name}\nsize = {size}\nsupport = {support}\n"
    );
    for device in devices {
        toml += &format!(
            "\n[[source.devices]]\nname = {}\nidentifier = {}\noffset = {}\ntags = [\n",
            quoted(&device.name),
            quoted(&device.identifier),
            device.offset
        );
        toml.extend(
            device
                .tags
                .iter()
                .map(|spec| tags::line(spec, spec.access.unwrap_or(Access::ReadWrite))),
        );
        toml += "]\n";
    }
    toml
}
