//! The configuration file that a driver application exports.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, anyhow};
use tagwire_drivers::cid::{MAX_SIZE, Point, check_name};
use tagwire_drivers::device::TagType;
use tagwire_engine::check_id;
use tagwire_model::Access;

use crate::config::TagSpec;
use crate::text_file;
use crate::xml::{self, Element, Flaw};

#[derive(Debug, Default, PartialEq)]
pub struct Device {
    pub name: String,
    pub identifier: String,
    pub offset: u32,
    /// Their names include their groups.
    pub tags: Vec<TagSpec>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Application {
    pub name: String,
    /// On one line.
    pub support: String,
    /// 0 if it is not known.
    pub size: u64,
    pub devices: Vec<Device>,
}

pub fn is_one(root: &Element) -> bool {
    root.is("Configuration")
}

/// A tag's point, if it has one within `size`.
pub fn locate(spec: &TagSpec, device_offset: u32, size: u64) -> Result<(Point, Access), String> {
    let located = Point::parse(&spec.address, spec.of).and_then(|point| {
        let (end, size) = (
            u64::from(device_offset) + u64::from(point.offset) + point.least_size(),
            if size == 0 { MAX_SIZE } else { size },
        );
        if end > size {
            return Err(format!(
                "its register ends at byte {end} or later, and the memory has {size}"
            ));
        }
        Ok((point, spec.check(point.var_type(), Access::ReadWrite)?))
    });
    located.map_err(|problem| format!("{:?} at {:?}: {problem}", spec.name, spec.address))
}

fn text<'a>(parent: &'a Element, name: &'a str) -> Result<&'a str, Flaw> {
    Ok(parent.value(name)?.map_or("", Element::text))
}

fn name(parent: &Element) -> Result<&str, Flaw> {
    let element = parent
        .value("Name")?
        .ok_or_else(|| parent.flaw(format_args!("<{}> needs a <Name>", parent.name)))?;
    Ok(element.text())
}

fn number(parent: &Element, name: &str, most: u64) -> Result<Option<u64>, Flaw> {
    let read = |element: &Element| {
        let number = element.text().parse().ok().filter(|number| *number <= most);
        number.ok_or_else(|| {
            element.flaw(format_args!(
                "<{name}> must be a plain number from 0 to {most}, not {:?}",
                element.text()
            ))
        })
    };
    parent.value(name)?.map(read).transpose()
}

fn support(info: &Element) -> Vec<String> {
    let part = |element: &Element| {
        let hints = [
            ("ConfigurationLaunchHint", "to configure it: "),
            ("RuntimeLaunchHint", "to start it: "),
            ("HelpLaunchHint", "help: "),
        ];
        let label = hints.iter().find(|(name, _)| element.is(name)).map_or("", |(_, label)| label);
        let words: Vec<&str> = element
            .text()
            .split(|c: char| c.is_whitespace() || c.is_control())
            .filter(|word| !word.is_empty())
            .collect();
        support(element)
            .into_iter()
            .chain((!words.is_empty()).then(|| format!("{label}{}", words.join(" "))))
    };
    info.children.iter().flat_map(part).collect()
}

fn tag(tag: &Element) -> Result<TagSpec, Flaw> {
    let groups =
        text(tag, "GroupName")?.split('\\').map(str::trim).filter(|group| !group.is_empty());
    let name = groups.chain([name(tag)?]).collect::<Vec<_>>().join(".");
    check_id(&name).map_err(|problem| tag.flaw(format_args!("the name {name:?} {problem}")))?;
    let of =
        tag.value("DataType")?.filter(|of| !of.text().eq_ignore_ascii_case("Default")).map(|of| {
            TagType::from_name(of.text()).ok_or_else(|| {
                of.flaw(format_args!(
                    "{:?} is not a type such as Boolean, Word or Float Array",
                    of.text()
                ))
            })
        });
    let access = tag.value("ReadWriteAccess")?.map(|access| {
        crate::tag_csv::access(access.text()).ok_or_else(|| {
            access.flaw(format_args!("{:?} is neither Read Only nor Read/Write", access.text()))
        })
    });
    Ok(TagSpec {
        name,
        address: text(tag, "Address")?.into(),
        of: of.transpose()?,
        access: access.transpose()?,
        rate_ms: number(tag, "ScanRateMilliseconds", 86_400_000)?.map(|ms| ms as u32),
        description: text(tag, "Description")?.into(),
        ..TagSpec::default()
    })
}

impl Application {
    pub fn load(
        path: &Path,
        fits: impl Fn(&Self, &Device, &TagSpec) -> Result<(), String>,
    ) -> Result<Self> {
        let text = text_file::read(path)?;
        let read = xml::parse(&text).and_then(|root| Self::read(&root, &text, fits));
        read.map_err(|(offset, message)| {
            anyhow!("{}: {message}", text_file::place(path, &text, offset))
        })
    }

    /// Whether a tag lies in the memory that the file itself gives.
    pub fn fits(&self, device: &Device, spec: &TagSpec) -> Result<(), String> {
        locate(spec, device.offset, self.size).map(drop)
    }

    /// `fits` checks each tag's address.
    pub fn read(
        root: &Element,
        whole: &str,
        fits: impl Fn(&Self, &Device, &TagSpec) -> Result<(), String>,
    ) -> Result<Self, Flaw> {
        if !is_one(root) {
            return Err(root.flaw(format_args!(
                "this is no driver application's file: its root is <{}>",
                root.name
            )));
        }
        let mut application = Self {
            name: name(root)?.into(),
            support: root.all("SupportInfo").flat_map(support).collect::<Vec<_>>().join("; "),
            size: number(root, "SharedMemorySize", MAX_SIZE)?.unwrap_or(0),
            devices: Vec::new(),
        };
        check_name(&application.name)
            .map_err(|problem| root.flaw(format_args!("the <Name> {problem}")))?;
        let mut places = HashMap::new();
        let mut unique =
            |element: &Element, id: String| match places.insert(id.clone(), element.offset) {
                Some(first) => Err(element.flaw(format_args!(
                    "{id:?} is already in line {}",
                    whole[..first].matches('\n').count() + 1
                ))),
                None => Ok(()),
            };
        for element in root.all("DeviceList").flat_map(|list| list.all("Device")) {
            let mut device = Device {
                name: name(element)?.into(),
                identifier: text(element, "ID")?.into(),
                offset: number(element, "SharedMemoryDeviceOffset", MAX_SIZE - 1)?.unwrap_or(0)
                    as u32,
                tags: Vec::new(),
            };
            check_id(&device.name).map_err(|problem| {
                element.flaw(format_args!("the name {:?} {problem}", device.name))
            })?;
            unique(element, device.name.clone())?;
            for element in element.all("TagList").flat_map(|list| list.all("Tag")) {
                let spec = tag(element)?;
                fits(&application, &device, &spec).map_err(|problem| {
                    element.value("Address").ok().flatten().unwrap_or(element).flaw(problem)
                })?;
                unique(element, format!("{}.{}", device.name, spec.name))?;
                device.tags.push(spec);
            }
            application.devices.push(device);
        }
        Ok(application)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "<c:Configuration xmlns:c='x'><c:Name>brew</c:Name>
<c:SupportInfo><c:ContactInfo><c:CompanyName>Works</c:CompanyName><c:Phone/></c:ContactInfo>
<c:RuntimeLaunchHint>Start\n it.</c:RuntimeLaunchHint></c:SupportInfo><c:SharedMemorySize>300</c:SharedMemorySize>
<c:DeviceList><c:Device><c:Name>Kettle</c:Name><c:ID>7</c:ID><c:SharedMemoryDeviceOffset>10</c:SharedMemoryDeviceOffset><c:TagList>
<c:Tag><c:Name>Zones</c:Name><c:Address>D130[2] [3] </c:Address><c:DataType>Short Array</c:DataType><c:ReadWriteAccess>Read Only</c:ReadWriteAccess>
<c:ScanRateMilliseconds>500</c:ScanRateMilliseconds><c:Description>R&D &amp; more</c:Description><c:GroupName>X Axis\\Status</c:GroupName></c:Tag>
</c:TagList></c:Device></c:DeviceList></c:Configuration>";

    fn read(text: &str) -> Result<Application, String> {
        let read =
            xml::parse(text).and_then(|root| Application::read(&root, text, Application::fits));
        read.map_err(|(offset, message)| {
            format!("{}: {message}", text_file::place(Path::new("f"), text, offset))
        })
    }

    #[test]
    fn the_prefix_and_the_letter_case_make_no_difference() {
        let application = read(FILE).unwrap();
        let (device, tag) = (&application.devices[0], &application.devices[0].tags[0]);
        assert_eq!(
            (&*application.support, &*device.identifier, device.offset),
            ("Works; to start it: Start it.", "7", 10)
        );
        assert_eq!(
            (&*tag.name, &*tag.description, tag.access, tag.rate_ms),
            ("X Axis.Status.Zones", "R&D & more", Some(Access::Read), Some(500))
        );
        assert_eq!(
            read(
                &FILE
                    .replace("c:", "")
                    .replace("TagList", "TAGLIST")
                    .replace("Short Array", "short array")
            ),
            Ok(application)
        );
    }

    #[test]
    fn errors_name_their_line() {
        for (right, wrong, expected) in [
            (
                "D130",
                "D250",
                "f:6:30: \"X Axis.Status.Zones\" at \"D250[2] [3]\": its register ends at byte 314",
            ),
            ("D130", "130", "f:6:30: \"X Axis.Status.Zones\" at \"130[2] [3]\": an address is D"),
            ("Short Array", "Real", "f:6:65: \"Real\" is not a type"),
            (">500<", ">1,000<", "f:7:1: <ScanRateMilliseconds> must be a plain number"),
            (">brew<", ">../brew<", "f:1:1: the <Name> has a slash"),
            ("R&D", "a <b", "f:7:"),
            (
                "</c:DeviceList>",
                "<c:Device><c:Name>Kettle</c:Name></c:Device></c:DeviceList>",
                "f:8:24: \"Kettle\" is already in line 5",
            ),
        ] {
            let message = read(&FILE.replace(right, wrong)).unwrap_err();
            assert!(message.starts_with(expected), "{message}");
        }
    }
}
