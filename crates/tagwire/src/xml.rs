//! XML as a tree of elements, read leniently: tools write files that a strict parser refuses.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::Event;

const MAX_DEPTH: usize = 64;

/// What is wrong, and at which byte.
pub type Flaw = (usize, String);

#[derive(Debug, Default)]
pub struct Element {
    /// Without a prefix.
    pub name: String,
    pub offset: usize,
    text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Without the white space around it.
    pub fn text(&self) -> &str {
        self.text.trim()
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.is(name))
    }

    /// The one child with this name, if it has any text.
    pub fn value<'a>(&'a self, name: &'a str) -> Result<Option<&'a Self>, Flaw> {
        let mut all = self.all(name);
        match (all.next(), all.next()) {
            (_, Some(second)) => {
                Err(second.flaw(format_args!("<{}> has a second <{name}>", self.name)))
            }
            (first, None) => Ok(first.filter(|child| !child.text().is_empty())),
        }
    }

    pub fn flaw(&self, message: impl std::fmt::Display) -> Flaw {
        (self.offset, message.to_string())
    }
}

/// The first word of a tag, without its prefix. The OPCAdapter's root is `</ OPCadapter configuration >`.
fn name_in(tag: &str) -> &str {
    let word = tag.split_whitespace().next().unwrap_or_default();
    word.rsplit(':').next().unwrap_or(word)
}

/// The root element. A bare `&` is text.
pub fn parse(text: &str) -> Result<Element, Flaw> {
    let mut reader = Reader::from_str(text);
    let config = reader.config_mut();
    (
        config.allow_dangling_amp,
        config.check_end_names,
        config.allow_unmatched_ends,
        config.expand_empty_elements,
    ) = (true, false, true, true);
    let (mut parents, mut current) = (Vec::new(), Element::default());
    loop {
        let offset = reader.buffer_position() as usize;
        match reader
            .read_event()
            .map_err(|error| (reader.error_position() as usize, error.to_string()))?
        {
            Event::Start(_) if parents.len() == MAX_DEPTH => {
                return Err((offset, "the elements are nested too deeply".into()));
            }
            Event::Start(tag) => {
                parents.push(std::mem::replace(
                    &mut current,
                    Element { name: name_in(&tag).into(), offset, ..Element::default() },
                ));
            }
            Event::End(tag) => match parents.pop() {
                Some(mut parent) if current.is(name_in(&tag)) => {
                    parent.children.push(current);
                    current = parent;
                }
                Some(_) => {
                    return Err((
                        offset,
                        format!("</{}> stands where </{}> is due", name_in(&tag), current.name),
                    ));
                }
                None => return Err((offset, format!("</{}> closes nothing", name_in(&tag)))),
            },
            Event::Text(text) => current.text += &text,
            Event::CData(text) => current.text += &text,
            Event::GeneralRef(name) => {
                let character =
                    name.resolve_char_ref().ok().flatten().map(|c| Cow::Owned(c.into()));
                let known =
                    character.or_else(|| resolve_predefined_entity(&name).map(Cow::Borrowed));
                current.text += &known.unwrap_or_else(|| format!("&{};", &*name).into());
            }
            Event::Eof if !parents.is_empty() => {
                return Err(current.flaw(format_args!("<{}> is never closed", current.name)));
            }
            Event::Eof => {
                let mut roots = current.children.into_iter();
                return match (roots.next(), roots.next()) {
                    (Some(root), None) => Ok(root),
                    (_, Some(second)) => Err(second.flaw("a second root element begins here")),
                    (None, _) => Err((0, "the file has no elements".into())),
                };
            }
            _ => {}
        }
    }
}
