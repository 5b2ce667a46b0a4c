//! What a reply repeats of its request.

use std::borrow::Cow;
use std::num::NonZeroU32;

use crate::codecs::xml::{Element, Writer};
use crate::protocols::udr::Unreadable;

const VERBS: [&str; 5] = ["select", "insert", "update", "delete", "operation"];
/// In the order of a reply, where they follow `name` and `resonly`.
const OTHERS: [&str; 3] = ["id", "inputType", "type"];
/// These values need no copy.
const USUAL_VALUES: [&str; 2] = ["mnpSubscriber", "range"];

#[derive(Debug)]
pub struct Head {
    name: Option<&'static str>,
    result_only: Option<bool>,
    others: Vec<(&'static str, Cow<'static, str>)>,
    pub echo: Option<String>,
}

impl Head {
    #[inline]
    pub fn of_block(block: Element<'_>) -> Result<Self, Unreadable> {
        Self::new(block, None)
    }

    /// A block's `resonly` overrides that of its requests.
    #[inline]
    pub fn of_request(request: Element<'_>, block: Option<Element<'_>>) -> Result<Self, Unreadable> {
        let name = request.attribute("name");
        let verb = VERBS.into_iter().find(|&verb| name == Some(verb)).ok_or(Unreadable::Attribute("name"))?;
        let mut head = Self::new(request, Some(verb))?;
        let of_block = block.and_then(|block| block.attribute("resonly")).map(|value| value == "y");
        if of_block.or(head.result_only) != Some(true) {
            head.echo = Some(request.source().to_owned());
        }
        Ok(head)
    }

    #[inline]
    fn new(element: Element<'_>, name: Option<&'static str>) -> Result<Self, Unreadable> {
        let result_only = match element.attribute("resonly") {
            None => None,
            Some("y") => Some(true),
            Some("n") => Some(false),
            Some(_) => return Err(Unreadable::Attribute("resonly")),
        };
        let mut others = Vec::new();
        for other in OTHERS {
            let Some(value) = element.attribute(other) else { continue };
            if other == "id" && (value.starts_with('+') || value.parse::<NonZeroU32>().is_err()) {
                return Err(Unreadable::Attribute(other));
            }
            let usual = USUAL_VALUES.into_iter().find(|usual| *usual == value);
            others.push((other, usual.map_or_else(|| Cow::Owned(value.to_owned()), Cow::Borrowed)));
        }
        Ok(Self { name, result_only, others, echo: None })
    }

    /// A request's verb.
    pub fn name(&self) -> Option<&str> {
        self.name
    }

    pub fn write_attributes(&self, xml: &mut Writer<'_>) {
        if let Some(name) = self.name {
            xml.attribute("name", name);
        }
        if let Some(result_only) = self.result_only {
            xml.attribute("resonly", if result_only { "y" } else { "n" });
        }
        self.others.iter().for_each(|(name, value)| _ = xml.attribute(name, value));
    }
}
