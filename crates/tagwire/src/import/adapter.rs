//! The OPCAdapter's configuration: servers with groups of items, all served on the socket.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use tagwire_engine::check_id;
use tagwire_fronts::adapter::MAX_VARIABLES;
use tagwire_remote::Url;

use super::quoted;
use crate::config::{READ_PORT, WRITE_PORT};
use crate::xml::{Element, Flaw};

struct Item {
    id: String,
    alias: Option<String>,
}

struct Group {
    name: String,
    rate_ms: u32,
    deadband: f32,
    time_bias: i32,
    active: bool,
    subscribed: bool,
    items: Vec<Item>,
}

struct Server {
    name: String,
    url: Url,
    groups: Vec<Group>,
}

#[derive(Default)]
pub struct Project {
    servers: Vec<Server>,
    /// What was passed over.
    pub notes: Vec<Flaw>,
    /// The names on the socket, with the server's number and the id that each stands for.
    names: HashMap<String, (usize, String)>,
}

fn flag(group: &Element, name: &str) -> Result<bool, Flaw> {
    let Some(element) = group.value(name)? else { return Ok(true) };
    match &*element.text().to_lowercase() {
        "true" | "1" | "-1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => {
            Err(element
                .flaw(format_args!("<{name}> must be True or False, not {:?}", element.text())))
        }
    }
}

/// A comma is a decimal comma, so in a whole number it is an error and no thousands are guessed.
fn number<T: FromStr + PartialOrd + std::fmt::Display>(
    group: &Element,
    name: &str,
    range: [T; 2],
    default: T,
) -> Result<T, Flaw> {
    let (Some(element), [low, high]) = (group.value(name)?, range) else { return Ok(default) };
    let number = element
        .text()
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|number| (&low..=&high).contains(&number));
    number.ok_or_else(|| {
        element.flaw(format_args!(
            "<{name}> must be a plain number from {low} to {high}, not {:?}",
            element.text()
        ))
    })
}

fn unique(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut names = (1..).map(|n| if n == 1 { wanted.into() } else { format!("{wanted}_{n}") });
    names.find(|name| !is_taken(name)).unwrap_or_default()
}

impl Project {
    pub fn read(root: &Element) -> Result<Self, Flaw> {
        if !root.name.to_lowercase().starts_with("opcadapter") {
            return Err(root.flaw(format_args!(
                "this is no OPCAdapter file, nor a driver application's: its root is <{}>",
                root.name
            )));
        }
        let mut project = Self::default();
        project.note_unknown(root, &["OPCServer"]);
        for server in root.all("OPCServer") {
            let server = project.server(server)?;
            project.servers.push(server);
        }
        Ok(project)
    }

    fn note_unknown(&mut self, parent: &Element, known: &[&str]) {
        let unknown =
            parent.children.iter().filter(|child| !known.iter().any(|name| child.is(name)));
        self.notes.extend(unknown.map(|child| {
            child.flaw(format_args!("<{}> is not known here, and is passed over", child.name))
        }));
    }

    fn server(&mut self, server: &Element) -> Result<Server, Flaw> {
        self.note_unknown(server, &["Name", "ComputerName", "OPCGroup"]);
        let prog_id =
            server.value("Name")?.ok_or_else(|| server.flaw("<OPCServer> needs a <NAME>"))?.text();
        let computer = server.value("ComputerName")?;
        let host = computer.map_or("localhost", |name| name.text().trim_start_matches('\\'));
        let url = format!("opcda://{host}/{prog_id}")
            .parse()
            .map_err(|error| computer.unwrap_or(server).flaw(error))?;
        let name = unique(&prog_id.replace('.', "_"), |name| {
            self.servers.iter().any(|other| other.name == name)
        });
        let mut groups = Vec::<Group>::new();
        for group in server.all("OPCGroup") {
            let group = self.group(group)?;
            groups.push(Group {
                name: unique(&group.name, |name| groups.iter().any(|other| other.name == name)),
                ..group
            });
        }
        Ok(Server { name, url, groups })
    }

    fn group(&mut self, group: &Element) -> Result<Group, Flaw> {
        self.note_unknown(
            group,
            &["Name", "IsActive", "IsSubscribed", "UpdateRate", "TimeBias", "DeadBand", "Items"],
        );
        let items = group
            .all("Items")
            .flat_map(|items| &items.children)
            .map(|item| self.item(item))
            .collect::<Result<Vec<_>, _>>()?;
        Ok(Group {
            name: group.value("Name")?.map_or("Group", Element::text).into(),
            rate_ms: number(group, "UpdateRate", [0, 86_400_000], 1000)?,
            deadband: number(group, "DeadBand", [0.0, 100.0], 0.0)?,
            time_bias: number(group, "TimeBias", [-1440, 1440], 0)?,
            active: flag(group, "IsActive")?,
            subscribed: flag(group, "IsSubscribed")?,
            items,
        })
    }

    fn item(&mut self, item: &Element) -> Result<Item, Flaw> {
        self.note_unknown(item, &["ID", "AliasName"]);
        let id = item
            .value("ID")?
            .ok_or_else(|| item.flaw(format_args!("<{}> needs an <ID>", item.name)))?
            .text();
        let alias = item.value("AliasName")?.map(Element::text);
        let (name, meaning) = (alias.unwrap_or(id), (self.servers.len(), id.to_owned()));
        match self.names.insert(name.into(), meaning.clone()) {
            _ if id.contains(char::is_control) => Err(item.flaw("the id has a line break or another control character in it")),
            Some(other) if other != meaning => Err(item.flaw(format_args!("the name {name:?} already stands for {:?}; give one of the two another <AliasName>", other.1))),
            _ if self.names.len() > MAX_VARIABLES => Err(item.flaw("the socket protocol can count only 65,535 items")),
            _ => Ok(Item { id: id.into(), alias: alias.map(String::from) }),
        }
    }

    pub fn to_toml(&self, user: Option<&str>) -> String {
        let mut lines = vec!["version = 1".to_owned()];
        let (mut served, mut names) = (Vec::new(), HashSet::new());
        for server in &self.servers {
            lines.extend(server.to_toml(user));
            for Item { id, alias } in server.groups.iter().flat_map(|group| &group.items) {
                let name = alias.as_ref().unwrap_or(id);
                let local = quoted(&format!("{}.{id}", server.name));
                served.extend(
                    names
                        .insert(name)
                        .then(|| format!("  {{ item = {local}, alias = {} }},", quoted(name))),
                );
            }
        }
        lines.push("\n[adapter]\n# The protocol has no login. To serve other hosts, listen on 0.0.0.0 and list them in allow.".into());
        lines.push(format!(
            "read = \"127.0.0.1:{READ_PORT}\"\nwrite = \"127.0.0.1:{WRITE_PORT}\"\nitems = ["
        ));
        [lines, served, vec!["]\n".into()]].concat().join("\n")
    }
}

impl Server {
    fn to_toml(&self, user: Option<&str>) -> Vec<String> {
        let login = match user {
            Some(user) => format!("user = {}\npassword_env = \"OPC_PASSWORD\"", quoted(user)),
            None => "# Nearly every server needs a login:\n# user = 'DOMAIN\\name'\n# password_env = \"OPC_PASSWORD\"".into(),
        };
        let (name, url) = (quoted(&self.name), quoted(&self.url.to_string()));
        let mut lines =
            vec![format!("\n[[source]]\nname = {name}\ndriver = \"opcda\"\nurl = {url}\n{login}")];

        // An item is subscribed once, so of several groups the fastest active one keeps it.
        let mut homes = HashMap::new();
        let mut by_speed: Vec<&Group> = self.groups.iter().collect();
        by_speed.sort_by_key(|group| (!group.active, group.rate_ms));
        for (group, item) in
            by_speed.iter().flat_map(|group| group.items.iter().map(move |item| (group, item)))
        {
            homes.entry(&item.id).or_insert(&group.name);
        }
        let ids: HashSet<&String> = homes.keys().copied().collect();
        for Group { name, rate_ms, deadband, time_bias, active, subscribed, items } in &self.groups
        {
            lines.push(format!(
                "\n[[source.groups]]\nname = {}\nrate_ms = {rate_ms}\ndeadband = {deadband:?}",
                quoted(name)
            ));
            lines.push(format!(
                "time_bias = {time_bias}\nactive = {active}\nsubscribed = {subscribed}\nitems = ["
            ));
            for Item { id, alias } in items {
                if homes.get(id) == Some(&name) && homes.remove(id).is_some() {
                    // One that cannot be an item id, or would hide one, still serves on the socket.
                    lines.push(
                        match alias
                            .as_ref()
                            .filter(|alias| check_id(alias).is_ok() && !ids.contains(alias))
                        {
                            Some(alias) => {
                                format!("  {{ item = {}, alias = {} }},", quoted(id), quoted(alias))
                            }
                            None => format!("  {{ item = {} }},", quoted(id)),
                        },
                    );
                }
            }
            lines.push("]".into());
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::import::{Foreign, Missing};

    fn file(groups: &str) -> String {
        format!(
            "<OPCadapter configuration>\n<OPCServer><NAME>V.S.1</NAME><ComputerName>\\\\PC1</ComputerName>\n{groups}</OPCServer></ OPCadapter configuration >"
        )
    }

    fn group(settings: &str, items: &[(&str, &str)]) -> String {
        let items: String = items
            .iter()
            .map(|(id, alias)| {
                format!("<Item0><ID>{id}</ID><AliasName>{alias}</AliasName></Item0>\n")
            })
            .collect();
        format!("<OPCGroup>{settings}<Items>\n{items}</Items></OPCGroup>")
    }

    fn toml(text: &str) -> toml::Table {
        Foreign::parse(Path::new("f"), text)
            .unwrap()
            .into_toml(&Missing::default())
            .unwrap()
            .parse()
            .unwrap()
    }

    #[test]
    fn settings_items_and_names_carry_over() {
        let settings = "<Name>Fast</Name><IsActive>FALSE</IsActive><UpdateRate> 250 </UpdateRate><TimeBias>-60</TimeBias><DeadBand>0,5</DeadBand>";
        let expected = r#"
            version = 1
            [[source]]
            name = "V_S_1"
            driver = "opcda"
            url = "opcda://PC1/V.S.1"
            [[source.groups]]
            name = "Fast"
            rate_ms = 250
            deadband = 0.5
            time_bias = -60
            active = false
            subscribed = true
            items = [{ item = 'R&D "<é', alias = "A" }, { item = "..x" }]
            [adapter]
            read = "127.0.0.1:4444"
            write = "127.0.0.1:4445"
            items = [{ item = 'V_S_1.R&D "<é', alias = "A" }, { item = "V_S_1...x", alias = "..x" }]
        "#;
        assert_eq!(
            toml(&file(&group(settings, &[("R&D \"&lt;&#233;", "A"), ("..x", "")]))),
            expected.parse().unwrap()
        );
    }

    #[test]
    fn an_item_in_two_groups_keeps_the_faster_and_both_names() {
        let result = toml(&file(
            &(group("", &[("X", "A")]) + &group("<UpdateRate>10</UpdateRate>", &[("X", "B")])),
        ));
        let count = |list: &toml::Value| list["items"].as_array().unwrap().len();
        let groups = &result["source"][0]["groups"];
        assert_eq!([count(&groups[0]), count(&groups[1]), count(&result["adapter"])], [0, 1, 2]);
    }

    #[test]
    fn errors_name_their_line() {
        for (text, expected) in [
            (
                file(&group("", &[("X", "A"), ("Y", "A")])),
                "f:5:1: the name \"A\" already stands for \"X\"",
            ),
            (file(&group("", &[("", "A")])), "f:4:1: <Item0> needs an <ID>"),
            (
                file(&group("<UpdateRate>1,000</UpdateRate>", &[])),
                "f:3:11: <UpdateRate> must be a plain number",
            ),
            (
                file(&group("<IsActive>Ja</IsActive>", &[])),
                "f:3:11: <IsActive> must be True or False",
            ),
            (file(&group("<Name>", &[])), "f:4:9: </OPCGroup> stands where </Name> is due"),
            ("<OPCadapter>\n<OPCServer>".into(), "f:2:1: <OPCServer> is never closed"),
            ("<html/>".into(), "f:1:1: this is no OPCAdapter file"),
        ] {
            let message = Foreign::parse(Path::new("f"), &text).err().unwrap().to_string();
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn both_forms_of_the_shared_sample_agree() {
        let read = |name| {
            std::fs::read_to_string(format!("../../../shared/samples/adapter-xml/{name}.xml"))
        };
        let (Ok(loose), Ok(strict)) = (read("as-in-the-manual"), read("well-formed")) else {
            return eprintln!("../shared/samples is not here; the other tests cover both forms");
        };
        assert_eq!(toml(&loose), toml(&strict));
        let (group, served) =
            (&toml(&loose)["source"][0]["groups"][0], &toml(&loose)["adapter"]["items"]);
        assert_eq!(
            (group["rate_ms"].as_integer(), group["deadband"].as_float()),
            (Some(250), Some(0.5))
        );
        assert_eq!(
            [&served[0]["alias"], &served[1]["alias"]].map(toml::Value::as_str),
            [Some("Saw"), Some("Bucket Brigade.String")]
        );
    }
}
