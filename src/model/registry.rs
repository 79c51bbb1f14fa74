//! The list of models.

use super::rules::Rules;
use super::{chen_yu, frequency, gardy_puech, hypergeometric, legendre, originality, textbook};

pub struct Model {
    pub name: &'static str,
    pub assumes: &'static str,
    pub source: &'static str,
    /// The operations that the model defines; `base` answers the rest.
    pub operations: &'static [&'static str],
    pub base: Option<&'static str>,
    pub method: Method,
}

#[derive(Clone, Copy)]
pub enum Method {
    Planner,
    Rules(&'static Rules, Evidence),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    Catalog,
    /// The catalog, and the series of a fresh synopsis.
    Series,
    Synopsis,
    /// A synopsis where there is a fresh one.
    Best,
}

pub const ALL_OPERATIONS: &[&str] = &["selection", "join", "projection", "compression", "set operation"];

const PLANNER: Model = Model {
    name: "planner",
    assumes: "whatever PostgreSQL assumes",
    source: "PostgreSQL's planner",
    operations: ALL_OPERATIONS,
    base: None,
    method: Method::Planner,
};

const SYNOPSIS: Model = Model {
    name: "synopsis",
    assumes: "the rows stored by est_analyze are typical",
    source: "pg_cardest",
    operations: &["selection", "join", "projection", "compression"],
    base: Some("frequency"),
    method: Method::Rules(&frequency::RULES, Evidence::Synopsis),
};

pub const AUTO: Model = Model {
    name: "auto",
    assumes: "synopsis where there is a fresh one, else frequency",
    operations: ALL_OPERATIONS,
    base: None,
    method: Method::Rules(&frequency::RULES, Evidence::Best),
    ..SYNOPSIS
};

pub const MODELS: &[Model] = &[
    PLANNER,
    textbook::MODEL,
    chen_yu::MODEL,
    hypergeometric::MODEL,
    originality::MODEL,
    gardy_puech::MODEL,
    legendre::MODEL,
    frequency::MODEL,
    SYNOPSIS,
    AUTO,
];

pub fn find(name: &str) -> Option<&'static Model> {
    MODELS.iter().find(|model| model.name.eq_ignore_ascii_case(name.trim()))
}
