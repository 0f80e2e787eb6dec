//! The cells of a file, the rows that repeat, and rows of numbers for one.

use cme_core::text::{self, Dialect, OpenQuote, Splitter};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::model::Array;

/// The rows between two looks for Ctrl-C.
const PIECE: usize = 1 << 16;

type Rows<'py> = (Array<'py, i64>, Array<'py, i64>, Array<'py, i64>);
type Cells<'py> = (Array<'py, u8>, Array<'py, f64>, Bound<'py, PyList>);

/// The fields of the core's `Cells`. A quote that is never closed raises `ValueError(line)`.
#[pyfunction]
pub fn split_cells<'py>(
    py: Python<'py>,
    text: &str,
    first_line: usize,
    most_rows: usize,
    dialect: (Option<char>, Vec<String>, bool, bool),
) -> PyResult<(Rows<'py>, Cells<'py>)> {
    let (separator, comments, has_tags, is_verbatim) = dialect;
    let separator = separator.map(|separator| separator as u8);
    let dialect = Dialect { separator, comments: &comments, has_tags, is_verbatim };
    let mut splitter = Splitter::new(text, first_line, dialect);
    loop {
        let rows = most_rows.min(splitter.cells.lines.len() + PIECE);
        let is_left = splitter.advance(rows).map_err(|OpenQuote(at)| PyValueError::new_err(at))?;
        if !is_left || rows == most_rows {
            break;
        }
        py.check_signals()?;
    }
    let text::Cells { lines, starts, sizes, kinds, values, words } = splitter.cells;
    Ok((
        (lines.into_pyarray(py), starts.into_pyarray(py), sizes.into_pyarray(py)),
        (kinds.into_pyarray(py), values.into_pyarray(py), PyList::new(py, words)?),
    ))
}

#[pyfunction]
pub fn first_equal<'py>(
    sizes: PyReadonlyArray1<'py, i64>,
    items: PyReadonlyArray1<'py, i64>,
) -> PyResult<Array<'py, i64>> {
    Ok(text::first_equal(sizes.as_slice()?, items.as_slice()?).into_pyarray(sizes.py()))
}

#[pyfunction]
pub fn join_rows(
    before: &str,
    sizes: PyReadonlyArray1<i64>,
    items: PyReadonlyArray1<i64>,
    last: Option<PyReadonlyArray1<f64>>,
) -> PyResult<String> {
    let last = last.as_ref().map(|last| last.as_slice()).transpose()?;
    Ok(text::join_rows(before, sizes.as_slice()?, items.as_slice()?, last))
}
