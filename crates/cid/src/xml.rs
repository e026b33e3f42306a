//! The configuration file.

use quick_xml::escape::escape;

use crate::Application;
use crate::application::{DeviceEntry, Register};

const PREFIX: &str = "custom_interface_config";
const NAMESPACE: &str = "http://www.kepware.com/schemas/custom_interface_config";

fn parent(name: &str, children: impl IntoIterator<Item = String>) -> String {
    format!("<{PREFIX}:{name}>{}</{PREFIX}:{name}>\n", children.into_iter().collect::<String>())
}

fn leaf(name: &str, text: impl ToString) -> String {
    parent(name, [escape(text.to_string()).into()])
}

fn device(
    DeviceEntry { name, identifier, tags }: &DeviceEntry,
    registers: &[Register],
) -> Option<String> {
    let start = registers[tags.first()?.0.index()].offset;
    let tags = tags.iter().map(|(id, tag)| {
        let Register { offset, form, .. } = registers[id.index()];
        parent(
            "Tag",
            [
                leaf("Name", &tag.name),
                leaf("Address", form.address(offset - start)),
                leaf("DataType", form.type_name()),
                leaf(
                    "ReadWriteAccess",
                    if tag.access.writable() { "Read/Write" } else { "Read Only" },
                ),
                leaf("ScanRateMilliseconds", tag.rate.as_millis()),
                leaf("Description", &tag.description),
                leaf("GroupName", &tag.group),
            ],
        )
    });
    Some(parent(
        "Device",
        [
            leaf("Name", name),
            leaf("ID", identifier),
            leaf("SharedMemoryDeviceOffset", start),
            parent("TagList", tags),
        ],
    ))
}

pub(crate) fn export(application: &Application, size: usize, registers: &[Register]) -> String {
    let support = &application.support;
    let contact = [
        ("CompanyName", &*support.company),
        ("Phone", &support.phone),
        ("Email", &support.email),
        ("WebURL", &support.web),
        ("ContactAdditional", ""),
    ];
    let children = [
        leaf("Copyright", ""),
        leaf("Name", &application.name),
        parent(
            "SupportInfo",
            [
                parent("ContactInfo", contact.map(|(name, text)| leaf(name, text))),
                leaf("ConfigurationLaunchHint", &support.configuration_hint),
                leaf("RuntimeLaunchHint", &support.runtime_hint),
                leaf("HelpLaunchHint", &support.help_hint),
                leaf("SupportAdditional", &support.additional),
            ],
        ),
        leaf("SharedMemorySize", size),
        parent(
            "DeviceList",
            application.devices.iter().filter_map(|entry| device(entry, registers)),
        ),
    ];
    format!(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<{PREFIX}:Configuration xmlns:{PREFIX}=\"{NAMESPACE}\">\n{}</{PREFIX}:Configuration>\n",
        children.concat()
    )
}
