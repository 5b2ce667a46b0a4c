//! What a reply repeats of its request.

use std::borrow::Cow;

use arrayvec::ArrayVec;

use crate::codecs::xml::{Element, Writer};
use crate::protocols::udr::Unreadable;

const REPEATED: [&str; 5] = ["name", "resonly", "id", "inputType", "type"];
/// Nearly every value is one of these, and then needs no copy.
const USUAL_VALUES: [&str; 9] =
    ["y", "n", "insert", "select", "update", "delete", "operation", "mnpSubscriber", "range"];

#[derive(Debug)]
pub struct Head {
    attributes: ArrayVec<(&'static str, Cow<'static, str>), { REPEATED.len() }>,
    pub echo: Option<String>,
}

impl Head {
    pub fn of_block(block: Element<'_>) -> Result<Self, Unreadable> {
        Self::new(block, &REPEATED[1..])
    }

    /// A block's `resonly` overrides that of its requests.
    pub fn of_request(request: Element<'_>, block: Option<Element<'_>>) -> Result<Self, Unreadable> {
        let result_only = block.and_then(|block| block.attribute("resonly")).or(request.attribute("resonly"));
        let echo = (result_only != Some("y")).then(|| request.source().to_owned());
        Ok(Self { echo, ..Self::new(request, &REPEATED)? })
    }

    fn new(element: Element<'_>, names: &[&'static str]) -> Result<Self, Unreadable> {
        let attribute = |&name: &&'static str| {
            let value = element.attribute(name)?;
            let is_sound = match name {
                "resonly" => matches!(value, "y" | "n"),
                "id" => !value.starts_with('+') && value.parse::<std::num::NonZeroU32>().is_ok(),
                _ => true,
            };
            let usual = USUAL_VALUES.into_iter().find(|usual| *usual == value);
            let value = usual.map_or_else(|| Cow::Owned(value.to_owned()), Cow::Borrowed);
            Some(if is_sound { Ok((name, value)) } else { Err(Unreadable::Attribute(name)) })
        };
        Ok(Self { attributes: names.iter().filter_map(attribute).collect::<Result<_, _>>()?, echo: None })
    }

    /// A request's verb.
    pub fn name(&self) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| *name == "name").map(|(_, value)| &**value)
    }

    pub fn write_attributes(&self, xml: &mut Writer<'_>) {
        self.attributes.iter().for_each(|(name, value)| _ = xml.attribute(name, value));
    }
}
