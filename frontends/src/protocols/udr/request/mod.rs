//! From the text of a `<req>` or `<tx>` to a transaction, and to what its reply must say.
//!
//! Text that is not a request is [`Unreadable`]. Any other error becomes a command that fails when it is reached.

mod entities;
mod marks;
mod operations;
mod profiles;
mod rows;
mod syntax;
mod target;

use dialbook_domain::subscribers::{
    Command, EntityKind, MAX_VALUES, ProfileHolder, Setup, SubscriberError, Transaction,
};

pub(super) use entities::EntityWords;
use syntax::{Req, Verb, is_yes};

use super::reply::{Answer, Head, InputType, View};
use crate::codecs::xml::{self, Document, Element};

/// In one part of a request. It is enough for the largest profile and its keys.
const MAX_EXPRESSIONS: usize = 2 * MAX_VALUES;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_tx_requests: usize,
    pub may_write: bool,
}

impl Limits {
    /// The most that `max_tx_requests` may be.
    pub const LONGEST_TX: usize = 50;
}

/// Over SOAP, message error 20.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("not well-formed XML: {0}")]
    Xml(#[from] xml::Error),
    #[error("<{0}> does not belong where it is")]
    Element(String),
    #[error("the attribute `{0}` is missing or has a bad value")]
    Attribute(&'static str),
    #[error("a <tx> holds 1 to {0} requests")]
    BlockSize(usize),
}

impl Unreadable {
    fn element(element: Element<'_>) -> Self {
        Self::Element(element.name().chars().take(40).collect())
    }
}

/// A request with all that its block and its own attributes say about it.
struct Request<'a> {
    req: Req<'a>,
    setup: &'a Setup,
    input_type: InputType,
    is_range: bool,
    /// `odk`: on a duplicate key, update.
    or_update: bool,
}

type Plan = (Command, View);

pub fn parse(text: &str, setup: &Setup, limits: Limits) -> Result<(Transaction, Answer), Unreadable> {
    let text = marks::restore(text);
    let document = Document::parse(&text)?;
    let root = document.root();
    let block = Some(root).filter(|root| root.name() == "tx");
    if block.is_some_and(|block| !(1..=limits.max_tx_requests).contains(&block.children().count())) {
        return Err(Unreadable::BlockSize(limits.max_tx_requests));
    }
    let (mut commands, mut answer) = (Vec::with_capacity(1), Answer::new(block.map(Head::of_block).transpose()?));
    for element in block.into_iter().flat_map(Element::children).chain(block.is_none().then_some(root)) {
        if element.name() != "req" {
            return Err(Unreadable::element(element));
        }
        let (req, head) = (Req::read(element)?, Head::of_request(element, block)?);
        let plan = Request::new(req, element, block, setup).and_then(|request| request.plan());
        let plan = plan.and_then(|plan| {
            if plan.0.writes() && !limits.may_write { Err(SubscriberError::NotAllowed) } else { Ok(plan) }
        });
        let (command, view) = plan.unwrap_or_else(|refusal| (Command::Refused(refusal), View::Nothing));
        commands.push(command);
        answer.push(head, view);
    }
    // An unknown entity stops a block before it starts.
    if let Some(at) =
        commands.iter().position(|command| matches!(command, Command::Refused(SubscriberError::UnknownEntity)))
    {
        commands.drain(..at);
        answer.skip(at);
    }
    Ok((Transaction(commands), answer))
}

impl<'a> Request<'a> {
    fn new(
        req: Req<'a>,
        element: Element<'a>,
        block: Option<Element<'a>>,
        setup: &'a Setup,
    ) -> Result<Self, SubscriberError> {
        let lent = |name| element.attribute(name).or_else(|| block?.attribute(name));
        let is_range = match lent("type") {
            Some(text) if !text.eq_ignore_ascii_case("range") => return Err(SubscriberError::Incomplete),
            text => text.is_some(),
        };
        let input_type =
            lent("inputType").map_or(Some(InputType::Plain), input_type).ok_or(SubscriberError::Incomplete)?;
        Ok(Self { req, setup, input_type, is_range, or_update: element.attribute("odk").is_some_and(is_yes) })
    }

    fn plan(&self) -> Result<Plan, SubscriberError> {
        if self.req.verb == Verb::Operation {
            return self.check_parts().and_then(|()| operations::plan(self));
        }
        let name = self.req.entity.ok_or(SubscriberError::Incomplete)?;
        let of_document = || self.setup.schema.entity(name).map(|(holder, document)| (holder, Some(document)));
        let found = ProfileHolder::named(name).map(|holder| (holder, None)).or_else(of_document);
        let (holder, document) = found.ok_or(SubscriberError::UnknownEntity)?;
        self.check_parts()?;
        match (holder, document, self.input_type) {
            (_, Some(document), _) => rows::plan(self, holder, document),
            (ProfileHolder::Subscriber, None, InputType::Entity(kind)) => entities::plan(self, kind),
            _ => profiles::plan(self, holder),
        }
    }

    /// A part that the verb would ignore is refused: a `<set>` in a delete may well mean something else.
    fn check_parts(&self) -> Result<(), SubscriberError> {
        let Req { verb, select, set, conditions, is_faulty, .. } = &self.req;
        let names = select.as_deref().unwrap_or_default();
        let has_stray_set = !set.is_empty() && !matches!(verb, Verb::Insert | Verb::Update);
        if *is_faulty || has_stray_set || (select.is_some() && *verb != Verb::Select) {
            Err(SubscriberError::Incomplete)
        } else if names.len().max(set.len()).max(conditions.len()) > MAX_EXPRESSIONS || has_name_thrice(names) {
            Err(SubscriberError::WrongCount)
        } else {
            Ok(())
        }
    }
}

/// Asking twice is how some clients ask for both bounds of a range. More would only multiply the reply.
fn has_name_thrice(names: &[&str]) -> bool {
    if names.len() < 3 {
        return false;
    }
    let mut sorted = names.to_vec();
    let lower = |byte: u8| byte.to_ascii_lowercase();
    sorted.sort_unstable_by(|one, other| one.bytes().map(lower).cmp(other.bytes().map(lower)));
    sorted.windows(3).any(|three| three[0].eq_ignore_ascii_case(three[2]))
}

fn input_type(text: &str) -> Option<InputType> {
    const SPELLINGS: [(&str, InputType); 8] = [
        ("mnpSubscriber", InputType::Mnp),
        ("mnpSubscribers", InputType::Mnp),
        ("fabrSubscriber", InputType::Fabr),
        ("mnpGrnId", InputType::Entity(EntityKind::Grn)),
        ("mnpGrn", InputType::Entity(EntityKind::Grn)),
        ("mnpSprnId", InputType::Entity(EntityKind::Sprn)),
        ("mnpSprn", InputType::Entity(EntityKind::Sprn)),
        ("fabrDestination", InputType::Entity(EntityKind::Destination)),
    ];
    SPELLINGS.into_iter().find(|(spelling, _)| spelling.eq_ignore_ascii_case(text)).map(|(_, input_type)| input_type)
}
