//! Splits a block into cases that stored rows can each speak for, and whose rows add up to its own.

use std::rc::Rc;

use super::Estimator;
use super::compute::reach::Reach;
use super::memo::{Address, Memo};
use super::pushdown::in_terms_of;
use crate::data::predicate::{Clause, ColumnId, Predicate};
use crate::data::shapes::{Answer, Subquery};
use crate::data::tree::{Block, Input, Operator, Output, Side, SideKind};
use crate::data::value::Value;

type Clauses = Vec<Rc<Clause>>;

/// The clauses made so far, by the clause that they came from and the number of the case.
#[derive(Default)]
pub struct Splits {
    inlined: Memo<(Address<Clause>, Address<Input>, usize), Option<Clauses>>,
    answered: Memo<(Address<Clause>, usize), Clauses>,
}

pub(super) struct Cases {
    pub blocks: Vec<Block>,
    /// An IN was taken to be false where it is NULL.
    pub ignores_nulls: bool,
}

impl Estimator<'_> {
    /// At most `most` cases.
    pub(super) fn cases(&self, reach: &Reach, block: &Block, most: usize) -> Option<Cases> {
        self.by_answers(reach, block, most).or_else(|| self.by_arms(reach, block, most))
    }

    /// A condition with EXISTS or IN inside it: a case for each way that those come out, as semi and anti joins.
    fn by_answers(&self, reach: &Reach, block: &Block, most: usize) -> Option<Cases> {
        let is_joinable = |subquery: &Rc<Subquery>| {
            let is_key =
                |clause: &Rc<Clause>| clause.equality().is_some() && !clause.is_within(&subquery.block.sources());
            !subquery.block.has_lateral()
                && tests(subquery).is_some_and(|tests| tests.iter().chain(&subquery.block.clauses).any(is_key))
        };
        let (place, operands) = block.clauses.iter().enumerate().find_map(|(place, clause)| {
            let operands = reach.subqueries(clause).filter(|operands| operands.subqueries.iter().all(is_joinable))?;
            (operands.subqueries.len() <= most.ilog2() as usize).then_some((place, operands))
        })?;
        let (clause, count) = (&block.clauses[place], operands.subqueries.len());
        let case = |number: usize| {
            let holds = |subquery: usize| number >> subquery & 1 == 1;
            let answers: Vec<_> =
                (0..count).map(|subquery| Some(Some(Value::integer(holds(subquery).into())))).collect();
            let left =
                self.splits.answered.get_or((Address::of(clause), number), || reach.executor.bound(clause, &answers));
            let mut case = block.clone();
            case.clauses.remove(place);
            for clause in left {
                match truth(&clause.predicate) {
                    Some(false) => return None,
                    Some(true) => {}
                    None => case.clauses.push(clause),
                }
            }
            Some(operands.subqueries.iter().enumerate().fold(case, |case, (place, subquery)| {
                let kind = if holds(place) { SideKind::Semi } else { SideKind::Anti };
                case.attach(kind, subquery.block.clone(), tests(subquery).cloned().unwrap_or_default(), 0.5)
            }))
        };
        let ignores_nulls = operands.subqueries.iter().any(|subquery| matches!(subquery.answer, Answer::In(_)));
        Some(Cases { blocks: (0..1 << count).filter_map(case).collect(), ignores_nulls })
    }

    /// A join with a CTE or a UNION ALL: a case for each arm.
    fn by_arms(&self, reach: &Reach, block: &Block, most: usize) -> Option<Cases> {
        if block.inputs.len() + block.sides.len() < 2 {
            return None;
        }
        // The rules know that two scans of one CTE hold the same rows, which they would not once one was unfolded.
        let mut single = block.inputs.iter().filter(|input| !block.inputs.iter().any(|other| input.is_twin_of(other)));
        let blocks = single.find_map(|input| {
            let arms = arms(input).filter(|arms| arms.len() <= most && arms.iter().any(|arm| has_table(&arm.block)))?;
            let filled = arms.iter().enumerate().filter(|(_, arm)| !arm.is_empty());
            filled.map(|(place, arm)| self.inlined(reach, block, input, place, arm)).collect()
        })?;
        Some(Cases { blocks, ignores_nulls: false })
    }

    /// The block with one of an input's arms in the place of that input.
    fn inlined(&self, reach: &Reach, block: &Block, input: &Rc<Input>, place: usize, arm: &Output) -> Option<Block> {
        let (own, source) = (block.sources(), input.source);
        let read_by_sides = block.sides.iter().flat_map(|side| reach.outer_columns(&side.block, Vec::new()));
        let mut read_within = block.inputs.iter().flat_map(|input| reach.outer_of_input(input)).chain(read_by_sides);
        if arm.block.sources().iter().any(|source| own.contains(source))
            || read_within.any(|id: ColumnId| id.source == source)
        {
            return None;
        }
        let rewritten = |clauses: &[Rc<Clause>]| {
            let each = clauses.iter().map(|clause| {
                let key = (Address::of(clause), Address::of(input), place);
                self.splits.inlined.get_or(key, || in_terms_of(reach, clause, source, arm, &|_| true))
            });
            Some(each.collect::<Option<Vec<_>>>()?.concat())
        };
        let side = |side: &Rc<Side>| Some(Rc::new(Side { on: rewritten(&side.on)?, ..Side::clone(side) }));
        let rest = Block {
            inputs: block.inputs.iter().filter(|input| input.source != source).cloned().collect(),
            clauses: rewritten(&block.clauses)?,
            sides: block.sides.iter().map(side).collect::<Option<_>>()?,
        };
        Some(arm.block.clone().times(rest))
    }
}

fn tests(subquery: &Subquery) -> Option<&Clauses> {
    match &subquery.answer {
        Answer::Exists(tests) | Answer::In(tests) => Some(tests),
        Answer::Value(_) | Answer::Quantified { .. } => None,
    }
}

/// Whether a predicate holds, if its constants decide that.
fn truth(predicate: &Predicate) -> Option<bool> {
    let (least, most) = (predicate.chance(&mut |_| 0.0), predicate.chance(&mut |_| 1.0));
    (least == most).then_some(most > 0.0)
}

/// The blocks whose rows an operator passes on as they are.
fn arms(input: &Input) -> Option<&[Output]> {
    match &input.operator {
        Operator::Scale { input, factor: 1.0, note: None } => Some(std::slice::from_ref(input)),
        Operator::Window(window) => Some(std::slice::from_ref(&window.input)),
        Operator::Append(arms) => Some(arms),
        _ => None,
    }
}

fn has_table(block: &Block) -> bool {
    let is_table = |input: &Rc<Input>| {
        input.table().is_some() || arms(input).is_some_and(|arms| arms.first().is_some_and(|arm| has_table(&arm.block)))
    };
    block.inputs.iter().any(is_table)
}
