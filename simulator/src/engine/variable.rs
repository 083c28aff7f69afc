//! Variables and parameters.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use crate::types::{Type, Value};

/// The type that its context gives to a NULL literal or an undeclared parameter.
pub type Inferred = Rc<Cell<Option<Type>>>;

#[derive(Clone)]
pub struct Variable {
    pub ty: Type,
    pub value: Rc<RefCell<Value>>,
    /// Set for a parameter whose type is being deduced.
    pub inferred: Option<Inferred>,
}

impl Variable {
    pub fn new(ty: Type, value: Value) -> Self {
        Self {
            ty,
            value: Rc::new(RefCell::new(value)),
            inferred: None,
        }
    }
}

/// By lower-case name.
pub type Variables = HashMap<String, Variable>;
