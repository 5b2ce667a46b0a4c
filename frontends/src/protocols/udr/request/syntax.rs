//! The parts of a `<req>`, before any of them is looked up in the schema.

use dialbook_domain::subscribers::Change;
use smallvec::SmallVec;

use super::Unreadable;
use crate::codecs::xml::Element;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Insert,
    Select,
    Update,
    Delete,
    Operation,
}

/// A name and the value that it must have.
pub type Condition<'a> = (&'a str, &'a str);

pub struct Req<'a> {
    pub verb: Verb,
    /// From `<ent>`, or from the operation.
    pub entity: Option<&'a str>,
    pub operation: Option<&'a str>,
    pub select: Option<Vec<&'a str>>,
    pub set: Vec<(&'a str, Change<&'a str>)>,
    /// Those of `<where>`, or the operation's parameters.
    pub conditions: SmallVec<[Condition<'a>; 2]>,
    /// Every element is known, but one lacks a part or has a value that means nothing.
    pub is_faulty: bool,
}

/// An `<expr>`.
#[derive(Default)]
struct Expression<'a> {
    name: &'a str,
    value: Option<&'a str>,
    is_null: bool,
}

impl<'a> Req<'a> {
    pub fn read(element: Element<'a>) -> Result<Self, Unreadable> {
        let verb = match element.attribute("name") {
            Some("insert") => Verb::Insert,
            Some("select") => Verb::Select,
            Some("update") => Verb::Update,
            Some("delete") => Verb::Delete,
            Some("operation") => Verb::Operation,
            _ => return Err(Unreadable::Attribute("name")),
        };
        let (set, conditions) = (Vec::new(), SmallVec::new());
        let mut req = Self { verb, entity: None, operation: None, select: None, set, conditions, is_faulty: false };
        for part in element.children() {
            match part.name() {
                "ent" => req.name_entity(leaf(part)?.attribute("name")),
                "select" => req.read_select(part)?,
                "set" => req.read_set(part)?,
                "where" => req.read_conditions(part)?,
                "oper" if verb == Verb::Operation => req.read_operation(part)?,
                "oper" => req.read_list_operation(part)?,
                _ => return Err(Unreadable::element(part)),
            }
        }
        Ok(req)
    }

    fn name_entity(&mut self, name: Option<&'a str>) {
        self.is_faulty |= self.entity.is_some() && self.verb != Verb::Operation;
        self.entity = name.or(self.entity);
    }

    fn read_select(&mut self, select: Element<'a>) -> Result<(), Unreadable> {
        let names = select.children().map(|element| Ok(self.expression(element)?.name));
        let names = names.collect::<Result<Vec<_>, Unreadable>>()?;
        self.is_faulty |= names.is_empty();
        self.select.get_or_insert_default().extend(names);
        Ok(())
    }

    fn read_set(&mut self, set: Element<'a>) -> Result<(), Unreadable> {
        for part in set.children() {
            match part.name() {
                "where" => self.read_conditions(part)?,
                "oper" => self.read_list_operation(part)?,
                _ => {
                    let expression = self.expression(part)?;
                    let change = if expression.is_null { Change::Delete } else { Change::Set(self.value(&expression)) };
                    self.set.push((expression.name, change));
                }
            }
        }
        Ok(())
    }

    fn read_list_operation(&mut self, operation: Element<'a>) -> Result<(), Unreadable> {
        let is_named = |name| operation.attribute("name").is_some_and(|own| own.eq_ignore_ascii_case(name));
        let adds = is_named("AddToSet");
        self.is_faulty |= !adds && !is_named("RemoveFromSet");
        for element in operation.children() {
            let expression = self.expression(element)?;
            let value = self.value(&expression);
            self.set
                .push((expression.name, if adds { Change::AddToList(value) } else { Change::RemoveFromList(value) }));
        }
        Ok(())
    }

    fn read_operation(&mut self, operation: Element<'a>) -> Result<(), Unreadable> {
        self.is_faulty |= self.operation.is_some();
        self.operation = operation.attribute("name");
        self.name_entity(operation.attribute("ent"));
        self.read_conditions(operation)
    }

    fn read_conditions(&mut self, parent: Element<'a>) -> Result<(), Unreadable> {
        for element in parent.children() {
            let expression = self.expression(element)?;
            let value = self.value(&expression);
            self.conditions.push((expression.name, value));
        }
        Ok(())
    }

    fn expression(&mut self, element: Element<'a>) -> Result<Expression<'a>, Unreadable> {
        if element.name() != "expr" {
            return Err(Unreadable::element(element));
        }
        let (mut expression, mut name) = (Expression::default(), None);
        for part in element.children() {
            self.is_faulty |= match leaf(part)?.name() {
                "attr" | "param" => std::mem::replace(&mut name, part.attribute("name")).is_some(),
                "op" => part.attribute("value") != Some("="),
                "cdata" => expression.value.replace(part.text()).is_some(),
                "value" => {
                    expression.is_null = part.attribute("isnull").is_some_and(is_yes);
                    std::mem::replace(&mut expression.value, part.attribute("val")).is_some()
                }
                _ => return Err(Unreadable::element(part)),
            };
        }
        self.is_faulty |= name.is_none();
        Ok(Expression { name: name.unwrap_or_default(), ..expression })
    }

    fn value(&mut self, expression: &Expression<'a>) -> &'a str {
        self.is_faulty |= expression.value.is_none() || expression.is_null;
        expression.value.unwrap_or_default()
    }
}

pub fn is_yes(text: &str) -> bool {
    text.eq_ignore_ascii_case("y") || text.eq_ignore_ascii_case("yes")
}

fn leaf(element: Element<'_>) -> Result<Element<'_>, Unreadable> {
    element.children().next().map_or(Ok(element), |child| Err(Unreadable::element(child)))
}
