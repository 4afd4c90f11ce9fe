//! Taking the secrets out of a statement's URLs before it is planned.
//!
//! DataFusion puts a table's name into plans, errors and the names of columns. So it only ever sees
//! a URL as that may be shown, and the session knows which one is meant.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, ObjectName, ObjectNamePart, TableFactor, Value, VisitMut,
    VisitorMut,
};

use crate::urls::shown;

/// The URLs that have secrets, by the names that stand for them.
#[derive(Default)]
pub(super) struct Aliases(HashMap<String, String>);

impl std::fmt::Debug for Aliases {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

impl Aliases {
    pub fn resolve<'a>(&'a self, name: &'a str) -> &'a str {
        self.0.get(name).map_or(name, String::as_str)
    }

    /// Replaces the URLs that `statement` reads or writes. Those that are only values stay.
    pub fn hide_in(&mut self, statement: &mut Statement) {
        let ControlFlow::Continue(()) = match statement {
            Statement::Statement(statement) => statement.visit(self),
            Statement::Explain(explain) => return self.hide_in(&mut explain.statement),
            Statement::CopyTo(copy) => {
                self.hide(&mut copy.target);
                match &mut copy.source {
                    CopyToSource::Query(query) => query.visit(self),
                    CopyToSource::Relation(name) => self.pre_visit_relation(name),
                }
            }
            Statement::CreateExternalTable(table) => {
                return table.locations.iter_mut().for_each(|location| self.hide(location));
            }
            Statement::Reset(_) => return,
        };
    }

    /// Hides the URLs that are whole literals in `argument`. One that an expression puts together
    /// stays, since its parts stand for nothing.
    fn hide_whole(&mut self, argument: &mut Expr) {
        match argument {
            Expr::Array(list) => list.elem.iter_mut().for_each(|item| self.hide_whole(item)),
            Expr::Value(literal) => {
                if let Value::SingleQuotedString(url) = &mut literal.value {
                    self.hide(url);
                }
            }
            _ => {}
        }
    }

    fn hide(&mut self, url: &mut String) {
        let first = shown(url);
        if first != *url {
            // Two URLs may differ only in what is hidden.
            let others = (2..).map(|number| format!("{first}#{number}"));
            let mut names = std::iter::once(first.clone()).chain(others);
            let is_free = |name: &String| self.0.get(name).is_none_or(|known| known == url);
            let name = names.find(is_free).unwrap_or_default();
            self.0.insert(name.clone(), std::mem::replace(url, name));
        }
    }
}

impl VisitorMut for Aliases {
    type Break = Infallible;

    fn pre_visit_relation(&mut self, name: &mut ObjectName) -> ControlFlow<Infallible> {
        if let [ObjectNamePart::Identifier(path)] = &mut name.0[..] {
            self.hide(&mut path.value);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Infallible> {
        let TableFactor::Table { name, args: Some(call), .. } = table else {
            return ControlFlow::Continue(());
        };
        // A function of the user's own could not tell what a name stands for.
        let name = name.to_string().to_lowercase();
        if !["read_xml", "xml_", "hierarchy_nodes", "hierarchy_check"]
            .iter()
            .any(|ours| name.starts_with(ours))
        {
            return ControlFlow::Continue(());
        }
        for argument in &mut call.args {
            let (FunctionArg::Unnamed(value)
            | FunctionArg::Named { arg: value, .. }
            | FunctionArg::ExprNamed { arg: value, .. }) = argument;
            if let FunctionArgExpr::Expr(value) = value {
                self.hide_whole(value);
            }
        }
        ControlFlow::Continue(())
    }
}
