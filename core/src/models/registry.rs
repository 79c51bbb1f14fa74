//! The list of models.

use super::model::{ALL_OPERATIONS, Method, Model};
use super::{chen_yu, frequency, gardy_puech, hypergeometric, legendre, originality, textbook};
use crate::data::rules::Evidence;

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
