//! Cells against the standard library's splitting, and against what was written.

use cme_core::text::{Cells, Dialect, Kind, OpenQuote, Splitter, first_equal, join_rows};
use proptest::prelude::*;

type Rows = Vec<(i64, Vec<String>)>;

fn dialect(separator: Option<u8>) -> Dialect<'static> {
    Dialect { separator, comments: &[], has_tags: false, is_verbatim: true }
}

/// A row at a time, as the pieces must not matter.
fn split<'a>(text: &'a str, dialect: Dialect<'a>) -> Result<Cells<'a>, OpenQuote> {
    let mut splitter = Splitter::new(text, 1, dialect);
    while splitter.advance(splitter.cells.lines.len() + 1)? {}
    Ok(splitter.cells)
}

/// The line and the cells of each row.
fn rows(text: &str, dialect: Dialect) -> Rows {
    let cells = split(text, dialect).unwrap();
    let spelt = |place: i64| match (cells.kinds[place as usize], cells.values[place as usize]) {
        (kind, _) if kind == Kind::Empty as u8 => String::new(),
        (kind, value) if kind < Kind::Word as u8 => value.to_string(),
        (_, value) => cells.words[value as usize].to_string(),
    };
    let row = |k: usize| (cells.starts[k]..cells.starts[k] + cells.sizes[k]).map(spelt).collect();
    (0..cells.lines.len()).map(|k| (cells.lines[k], row(k))).collect()
}

fn text_of(parts: &'static [&str]) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(parts), 0..9).prop_map(|picks| picks.concat())
}

proptest! {
    #![proptest_config(cme_core::seeded!(3000))]

    #[test]
    fn plain_text_is_split_as_the_library_splits_it(
        text in text_of(&[
            "0", "1", "27", "-3", "4.5", "9007199254740993", "-", "+", ".", "e", "é", " ", " ",
            "\t", ",", ",", "\n", "\n",
        ]),
        separator in prop::sample::select(&[None, Some(b','), Some(b'\t')][..]),
    ) {
        let row = |line: &str| {
            let mut cells: Vec<String> = match separator {
                Some(byte) => line.split(byte as char).map(|cell| cell.trim().into()).collect(),
                None => line.split_whitespace().map(String::from).collect(),
            };
            while cells.pop_if(|cell| cell.is_empty()).is_some() {}
            cells
        };
        let expected: Rows =
            (1..).zip(text.lines().map(row)).filter(|(_, cells)| !cells.is_empty()).collect();
        prop_assert_eq!(rows(&text, dialect(separator)), expected, "{:?}", text);
    }

    #[test]
    fn a_quoted_cell_comes_back_whatever_it_holds(
        middle in text_of(&["\"", "\"", ",", " ", "\n", "# ", "{'", "é", "1"]),
        separator in prop::sample::select(&[None, Some(b',')][..]),
    ) {
        let cell = format!("<{middle}>");
        let between = separator.unwrap_or(b' ') as char;
        let text = format!("\"{}\"{between}7\n8", cell.replace('"', "\"\""));
        let next_line = 2 + middle.matches('\n').count() as i64;
        let expected = vec![(1, vec![cell, "7".into()]), (next_line, vec!["8".into()])];
        prop_assert_eq!(rows(&text, dialect(separator)), expected);
    }

    #[test]
    fn any_text_ends_in_cells_or_an_open_quote(
        text in text_of(&["\"", ",", " ", "\t", "\n", "#", "# ", "{'", "é", "1", "1 "]),
        separator in prop::sample::select(&[None, Some(b','), Some(b'\t')][..]),
    ) {
        match split(&text, dialect(separator)) {
            Ok(cells) => prop_assert!(cells.lines.len() <= text.lines().count()),
            Err(_) => prop_assert!(text.contains('"')),
        }
    }

    #[test]
    fn each_row_finds_the_first_like_it(
        rows in prop::collection::vec(prop::collection::vec(0..2i64, 0..3), 0..9),
    ) {
        let sizes: Vec<i64> = rows.iter().map(|row| row.len() as i64).collect();
        let first = |row| rows.iter().position(|other| other == row).unwrap() as i64;
        prop_assert_eq!(first_equal(&sizes, &rows.concat()), Vec::from_iter(rows.iter().map(first)));
    }

    #[test]
    fn joined_rows_keep_every_bit(items: [i32; 3], last in [prop::num::f64::NORMAL; 2]) {
        let text = join_rows("", &[3, 0], &items.map(i64::from), Some(&last));
        let cells = split(&text, Dialect { is_verbatim: false, ..dialect(None) }).unwrap();
        let value = |place: usize| match cells.values[place] {
            word if cells.kinds[place] == Kind::Word as u8 => cells.words[word as usize].parse(),
            number => Ok(number),
        };
        let [a, b, c] = items.map(f64::from);
        prop_assert_eq!([0, 1, 2, 3, 5].map(|k| value(k).unwrap()), [a, b, c, last[0], last[1]]);
    }
}

#[test]
fn each_cell_has_its_kind() {
    for (text, kind) in [
        ("0 7 -12 \"5\"", Kind::Integer),
        ("7.0 .5 -0.5 7. 1e-3 2E+00 \"1.5\"", Kind::Real),
        ("07 +7 -0 12E3 1.e999 nan inf 1234567890123456", Kind::Word),
        ("\"NA\" \"07\"", Kind::Quoted),
    ] {
        let found = split(text, Dialect { is_verbatim: false, ..dialect(None) }).unwrap().kinds;
        assert_eq!(found[..found.len() - 1], vec![kind as u8; text.split(' ').count()], "{text}");
    }
}

#[test]
fn comments_are_told_from_cells() {
    let comments = ["#".to_string()];
    let text = "# it's \"open\n#ice,1\n#N/A,2\n3,4 # so, on\nTeam # 2,\"Big\" Joe,{'a': 1, 'b': 2}";
    let joined = |has_tags| -> Vec<String> {
        let found = rows(text, Dialect { comments: &comments, has_tags, ..dialect(Some(b',')) });
        found.into_iter().map(|(_, cells)| cells.join("|")).collect()
    };
    let all = ["#ice|1", "#N/A|2", "3|4", "Team # 2|\"Big\" Joe|{'a': 1, 'b': 2}"];
    assert_eq!(joined(true), all);
    assert_eq!(joined(false), all[1..]);
}

#[test]
fn an_open_quote_has_its_line() {
    for text in ["a,b\n\"c,d\ne,f\n", "a,b\n\"c,d\ne,\"f\"\n"] {
        assert_eq!(split(text, dialect(Some(b','))), Err(OpenQuote(2)));
    }
}

#[test]
fn a_clause_ends_in_zero() {
    assert_eq!(join_rows("x", &[2, 1], &[0, -20, 3], None), "x0 -20 0\nx3 0\n");
}
