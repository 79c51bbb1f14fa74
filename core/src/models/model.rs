//! What the registry knows of a model.

use super::synopsis::Synopses;
use crate::data::host::Host;
use crate::data::rules::{Evidence, Rules};
use crate::engine::{Estimator, Sampler};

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

pub const ALL_OPERATIONS: &[&str] = &["selection", "join", "projection", "compression", "set operation"];

impl Model {
    /// Nothing for the planner, which only the host can ask.
    pub fn estimator<'a>(&self, host: &'a dyn Host) -> Option<Estimator<'a>> {
        let Method::Rules(rules, evidence) = self.method else { return None };
        let uses_rows = matches!(evidence, Evidence::Synopsis | Evidence::Best);
        let sampler = uses_rows.then(|| Box::new(Synopses::new(host, evidence)) as Box<dyn Sampler>);
        Some(Estimator::new(host, rules, evidence, sampler))
    }
}
