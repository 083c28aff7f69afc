//! Aggregates and ROW_NUMBER, whose results are appended to the rows that the select list sees.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::operators::calculate;
use super::relation::{Relation, SortKeys, key_of};
use super::scalar::Scalar;
use crate::error::Result;
use crate::types::{Field, Kind, Row, Type, Value, fingerprint};

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    Count,
    Sum,
    Average,
    Min,
    Max,
}

#[derive(Clone)]
pub enum Extra {
    Aggregate {
        function: Function,
        distinct: bool,
        argument: Scalar,
        ty: Type,
    },
    RowNumber {
        partition: Vec<Scalar>,
        order: SortKeys,
    },
}

#[derive(Clone, Default)]
struct Accumulator {
    value: Value,
    count: i64,
    seen: HashSet<u128>,
}

impl Extra {
    pub fn is_aggregate(&self) -> bool {
        matches!(self, Self::Aggregate { .. })
    }
}

impl Accumulator {
    fn add(&mut self, function: Function, value: Value, ty: Type) -> Result<()> {
        self.count += 1;
        let order = || value.compare_as(&self.value, ty);
        match function {
            Function::Sum | Function::Average => {
                self.value = calculate(
                    "+",
                    if self.count == 1 {
                        &Value::Int(0)
                    } else {
                        &self.value
                    },
                    &value,
                    ty,
                )?
            }
            Function::Min if self.count == 1 || order().is_lt() => self.value = value,
            Function::Max if order().is_gt() => self.value = value,
            _ => {}
        }
        Ok(())
    }

    fn finish(self, extra: &Extra) -> Result<Value> {
        match extra {
            Extra::Aggregate {
                function: Function::Count,
                ..
            } => Ok(self.count.into()),
            Extra::Aggregate {
                function: Function::Average,
                ty,
                ..
            } if self.count > 0 => calculate("/", &self.value, &self.count.into(), *ty),
            _ => Ok(self.value),
        }
    }
}

impl Relation {
    fn fields_with(&self, extras: usize) -> Vec<Field> {
        let mut fields = self.fields.clone();
        fields.resize(fields.len() + extras, Field::new("", Kind::Int.ty(), true));
        fields
    }

    /// Appends room for row numbers.
    pub fn widen(self, extras: usize) -> Self {
        if extras == 0 {
            return self;
        }
        Self::new(self.fields_with(extras), move |frame, sink| {
            self.feed(frame, |row| {
                sink(&[row, &vec![Value::Null; extras]].concat())
            })
        })
    }

    /// Gives each group's first row, followed by the extras.
    pub fn group(self, keys: Vec<Scalar>, extras: Vec<Extra>) -> Self {
        Self::new(self.fields_with(extras.len()), move |frame, sink| {
            let start = |row: Row| (row, vec![Accumulator::default(); extras.len()]);
            let (mut groups, mut positions) = (Vec::new(), HashMap::new());
            if keys.is_empty() {
                groups.push(start(vec![Value::Null; self.fields.len()]));
            }
            self.feed(frame, |row| {
                let frame = frame.with(row);
                let position = if keys.is_empty() {
                    0
                } else {
                    *positions
                        .entry(key_of(&keys, &frame)?)
                        .or_insert(groups.len())
                };
                if position == groups.len() {
                    groups.push(start(row.to_vec()));
                }
                for (extra, accumulator) in extras.iter().zip(&mut groups[position].1) {
                    let Extra::Aggregate {
                        function,
                        distinct,
                        argument,
                        ty,
                    } = extra
                    else {
                        continue;
                    };
                    let value = argument.evaluate(&frame)?;
                    if !value.is_null()
                        && (!distinct
                            || accumulator
                                .seen
                                .insert(fingerprint([(&value, argument.ty.collation)])))
                    {
                        accumulator.add(*function, value, *ty)?;
                    }
                }
                Ok(())
            })?;
            for (mut row, accumulators) in groups {
                for (accumulator, extra) in accumulators.into_iter().zip(&extras) {
                    row.push(accumulator.finish(extra)?);
                }
                sink(&row)?;
            }
            Ok(())
        })
    }

    /// Writes each row's number within its partition at `position`.
    pub fn number(self, position: usize, partition: Vec<Scalar>, order: SortKeys) -> Self {
        let sorted = self.sort(order);
        Self::new(sorted.fields.clone(), move |frame, sink| {
            let mut counts = BTreeMap::<u128, i64>::new();
            sorted.feed(frame, |row| {
                let count = counts
                    .entry(if partition.is_empty() {
                        0
                    } else {
                        key_of(&partition, &frame.with(row))?
                    })
                    .or_default();
                *count += 1;
                let mut row = row.to_vec();
                row[position] = Value::Int(*count);
                sink(&row)
            })
        })
    }
}
