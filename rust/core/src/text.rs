//! The loops of the readers and writers: from text to rows of cells, the rows that repeat, and
//! from rows of numbers to text. What the cells mean is left to Python, which takes them by columns.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::io::Write;

use hashbrown::{DefaultHashBuilder, HashTable};

/// What a cell holds, and so what its value is.
#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Kind {
    /// Nothing. The value is NaN.
    Empty,
    /// `12` or `-12`.
    Integer,
    /// `12.0` or `1e-3`. `007` and `12E3` are words, as they may well be names.
    Real,
    /// Anything else. The value is its place in [`Cells::words`].
    Word,
    /// A word that stood in quotes.
    Quoted,
}

/// How a text is written.
#[derive(Debug, Clone, Copy)]
pub struct Dialect<'a> {
    /// With none, spaces and tabs separate.
    pub separator: Option<u8>,
    /// The marks that start a line of comment.
    pub comments: &'a [String],
    /// Whether a mark with a word joined to it, as `#ice`, is a cell and no comment.
    pub has_tags: bool,
    /// Whether real numbers are words too, so that their spelling is kept.
    pub is_verbatim: bool,
}

/// The rows that are neither blank nor comments, end to end.
///
/// One empty cell follows each row, and stands for the columns that the row lacks.
#[derive(Debug, Default, PartialEq)]
pub struct Cells<'a> {
    /// For each row: its line, the place of its first cell, and its cells up to the last filled.
    pub lines: Vec<i64>,
    pub starts: Vec<i64>,
    pub sizes: Vec<i64>,
    /// For each cell: its [`Kind`] and its value.
    pub kinds: Vec<u8>,
    pub values: Vec<f64>,
    /// The distinct words, as they first appear.
    pub words: Vec<Cow<'a, str>>,
}

/// The line of a quote that is never closed.
#[derive(Debug, PartialEq)]
pub struct OpenQuote(pub usize);

/// A float holds any whole number of so many digits exactly.
const EXACT_DIGITS: usize = 15;
/// A row that starts with one of these is damaged, and must not pass for a comment.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"];

/// Splits a text a piece at a time, so that its caller can stop in between.
pub struct Splitter<'a> {
    pub cells: Cells<'a>,
    dialect: Dialect<'a>,
    rest: &'a str,
    line: usize,
    /// The hash and the place of each word. With the hash at hand, growing need not read the text.
    known: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

impl<'a> Splitter<'a> {
    /// Lines count from 1, and those before `first_line` are passed over.
    pub fn new(text: &'a str, first_line: usize, dialect: Dialect<'a>) -> Self {
        let skipped: usize = text.split_inclusive('\n').take(first_line - 1).map(str::len).sum();
        let (cells, known, hasher) = Default::default();
        Self { cells, dialect, rest: &text[skipped..], line: first_line, known, hasher }
    }

    /// Splits until there are so many rows in all, and says whether any text is left.
    pub fn advance(&mut self, rows: usize) -> Result<bool, OpenQuote> {
        while !self.rest.is_empty() && self.cells.lines.len() < rows {
            self.skip_padding();
            if self.is_at_comment() {
                self.skip_to_line_end();
            } else {
                self.row()?;
            }
            self.rest = self.rest.get(1..).unwrap_or_default();
            self.line += 1;
        }
        Ok(!self.rest.is_empty())
    }

    #[inline]
    fn is_at_comment(&self) -> bool {
        if matches!(self.next(), Some(b'0'..=b'9' | b'-')) {
            return false;
        }
        // A spreadsheet may have put the comment in quotes.
        let unquoted = self.rest.strip_prefix('"').filter(|_| !self.dialect.has_tags);
        let text = unquoted.unwrap_or(self.rest);
        let is_tag = |after: &str| after.starts_with(|c: char| c.is_alphanumeric() || c == '_');
        let mut marked = self.dialect.comments.iter().filter_map(|mark| text.strip_prefix(mark));
        marked.any(|after| !(self.dialect.has_tags && is_tag(after)))
            && !SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
    }

    /// Takes the cells up to the end of the line.
    fn row(&mut self) -> Result<(), OpenQuote> {
        let (line, start, mut size) = (self.line, self.cells.kinds.len(), 0);
        loop {
            if self.cell()? != Kind::Empty {
                size = self.cells.kinds.len() - start;
            }
            self.skip_padding();
            if self.next() == Some(b'#') && starts_remark(self.rest) {
                self.skip_to_line_end();
            }
            if matches!(self.next(), None | Some(b'\n')) {
                break;
            }
            if self.dialect.separator.is_some() {
                self.rest = &self.rest[1..];
                self.skip_padding();
            }
        }
        if size == 0 {
            self.cells.kinds.truncate(start);
            self.cells.values.truncate(start);
        } else {
            self.push(Kind::Empty, f64::NAN);
            self.cells.lines.push(line as i64);
            self.cells.starts.push(start as i64);
            self.cells.sizes.push(size as i64);
        }
        Ok(())
    }

    /// Takes one cell. Bare numbers are by far the commonest, so they are tried first.
    #[inline(always)]
    fn cell(&mut self) -> Result<Kind, OpenQuote> {
        let ends_at = |len| self.rest.as_bytes().get(len).is_none_or(|&byte| self.ends_cell(byte));
        if let Some((value, len)) = leading_integer(self.rest)
            && ends_at(len)
        {
            self.rest = &self.rest[len..];
            return Ok(self.push(Kind::Integer, value));
        }
        let is_part = |byte: &u8| matches!(byte, b'0'..=b'9' | b'.' | b'-');
        let len = self.rest.bytes().take_while(is_part).count();
        if ends_at(len)
            && !self.dialect.is_verbatim
            && let Some(value) = real(&self.rest[..len])
        {
            self.rest = &self.rest[len..];
            return Ok(self.push(Kind::Real, value));
        }
        self.other_cell()
    }

    fn other_cell(&mut self) -> Result<Kind, OpenQuote> {
        if let Some(inside) = self.quoted()? {
            let text = match inside.trim() {
                text if text.contains('"') => Cow::Owned(text.replace("\"\"", "\"")),
                text => Cow::Borrowed(text),
            };
            return Ok(self.push_text(text, Kind::Quoted));
        }
        // networkx ends a row with a dictionary, which holds separators of any kind.
        let is_dictionary = ["{'", "{\""].iter().any(|start| self.rest.starts_with(start));
        let is_end = |byte| byte == b'\n' || (!is_dictionary && self.ends_cell(byte));
        let mut len = self.rest.bytes().position(is_end).unwrap_or(self.rest.len());
        // A remark may follow a number. After a word it may be a part of the name.
        if let Some(mark) = self.rest.as_bytes()[..len].iter().position(|&byte| byte == b'#')
            && starts_remark(&self.rest[mark..])
            && self.rest[..mark].strip_suffix([' ', '\t']).is_some_and(is_number)
        {
            len = mark;
        }
        let text;
        (text, self.rest) = self.rest.split_at(len);
        Ok(self.push_text(Cow::Borrowed(text.trim()), Kind::Word))
    }

    /// Takes what stands between quotes, if they enclose the whole of the next cell.
    fn quoted(&mut self) -> Result<Option<&'a str>, OpenQuote> {
        let Some(opened) = self.rest.strip_prefix('"') else { return Ok(None) };
        let mut len = 0;
        loop {
            len += opened[len..].find('"').ok_or(OpenQuote(self.line))?;
            if !opened[len..].starts_with("\"\"") {
                break;
            }
            len += 2;
        }
        let (inside, after) = (&opened[..len], &opened[len + 1..]);
        let breaks = inside.bytes().filter(|&byte| byte == b'\n').count();
        let next = after.trim_start_matches(|c| c == ' ' && !self.ends_cell(b' '));
        if next.bytes().next().is_none_or(|byte| self.ends_cell(byte)) || starts_remark(next) {
            (self.rest, self.line) = (after, self.line + breaks);
            return Ok(Some(inside));
        }
        // Within a line, this is a name such as `"Big" Joe`.
        if breaks == 0 { Ok(None) } else { Err(OpenQuote(self.line)) }
    }

    fn push_text(&mut self, text: Cow<'a, str>, word: Kind) -> Kind {
        if text.is_empty() {
            return self.push(Kind::Empty, f64::NAN);
        }
        if let Some((value, _)) = leading_integer(&text).filter(|&(_, len)| len == text.len()) {
            return self.push(Kind::Integer, value);
        }
        if !self.dialect.is_verbatim
            && let Some(value) = real(&text)
        {
            return self.push(Kind::Real, value);
        }
        let (words, hash) = (&mut self.cells.words, self.hasher.hash_one(&text) as u32);
        // The table reads both ends of a 64-bit hash.
        let widened = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_same = |&(other, place): &(u32, u32)| other == hash && words[place as usize] == text;
        let found = self.known.entry(widened(hash), is_same, |&(other, _)| widened(other));
        let place = found.or_insert((hash, words.len() as u32)).get().1 as usize;
        if place == words.len() {
            words.push(text);
        }
        self.push(word, place as f64)
    }

    #[inline]
    fn push(&mut self, kind: Kind, value: f64) -> Kind {
        self.cells.kinds.push(kind as u8);
        self.cells.values.push(value);
        kind
    }

    #[inline]
    fn next(&self) -> Option<u8> {
        self.rest.bytes().next()
    }

    #[inline]
    fn ends_cell(&self, byte: u8) -> bool {
        match self.dialect.separator {
            Some(separator) => byte == separator || byte == b'\n',
            None => matches!(byte, b' ' | b'\t' | b'\n'),
        }
    }

    #[inline]
    fn skip_padding(&mut self) {
        while matches!(self.next(), Some(b' ' | b'\t')) && self.next() != self.dialect.separator {
            self.rest = &self.rest[1..];
        }
    }

    fn skip_to_line_end(&mut self) {
        self.rest = &self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..];
    }
}

/// Whether this is a comment at the end of a row.
#[inline]
fn starts_remark(text: &str) -> bool {
    text.starts_with("# ")
}

/// The value and length of the [`Kind::Integer`] that `text` starts with.
#[inline]
fn leading_integer(text: &str) -> Option<(f64, usize)> {
    let text = text.as_bytes();
    let sign = usize::from(text.first() == Some(&b'-'));
    let (mut whole, mut end) = (0i64, sign);
    while let Some(digit @ b'0'..=b'9') = text.get(end) {
        (whole, end) = (whole.wrapping_mul(10).wrapping_add((digit - b'0').into()), end + 1);
    }
    let is_plain = (1..=EXACT_DIGITS).contains(&(end - sign)) && (text[sign] != b'0' || end == 1);
    is_plain.then(|| (if sign == 1 { -whole } else { whole } as f64, end))
}

fn real(text: &str) -> Option<f64> {
    let value = text.parse().ok().filter(|value: &f64| value.is_finite())?;
    let is_signed_exponent = |(place, byte)| place > 0 && matches!(byte, b'+' | b'-');
    let mut bytes = text.bytes().enumerate();
    bytes.any(|item| item.1 == b'.' || is_signed_exponent(item)).then_some(value)
}

fn is_number(text: &str) -> bool {
    text.trim().parse().is_ok_and(f64::is_finite)
}

/// For each row, the first that is equal to it.
pub fn first_equal(sizes: &[i64], items: &[i64]) -> Vec<i64> {
    let rows = || {
        sizes.iter().scan(0, |start, &size| {
            *start += size as usize;
            Some(&items[*start - size as usize..*start])
        })
    };
    // Few rows repeat as a rule, and a table of them all would not fit in the cache. So mark each
    // row's hash with a bit, and put only those rows in the table whose bit was marked twice.
    let (hasher, words) = (DefaultHashBuilder::default(), (sizes.len() / 4).next_power_of_two());
    let bit = |hash: u64| ((hash >> 6) as usize & (words - 1), 1u64 << (hash & 63));
    let (mut once, mut twice) = (vec![0; words], vec![0; words]);
    let hashes: Vec<u64> = rows().map(|row| hasher.hash_one(row)).collect();
    let mut repeats = 0;
    for (word, mask) in hashes.iter().map(|&hash| bit(hash)) {
        if once[word] & mask != 0 {
            (twice[word], repeats) = (twice[word] | mask, repeats + 1);
        }
        once[word] |= mask;
    }
    let mut seen = HashTable::<(&[i64], i64)>::with_capacity(repeats);
    let first = |(hash, (index, row)): (u64, (i64, _))| match bit(hash) {
        (word, mask) if twice[word] & mask == 0 => index,
        _ => {
            let found = seen.entry(hash, |other| other.0 == row, |other| hasher.hash_one(other.0));
            found.or_insert((row, index)).get().1
        }
    };
    hashes.into_iter().zip((0..).zip(rows())).map(first).collect()
}

/// A line for each row: `before`, its integers, and then its number in `last`, or else `0`.
pub fn join_rows(before: &str, sizes: &[i64], mut items: &[i64], last: Option<&[f64]>) -> String {
    let mut text = Vec::with_capacity(8 * (items.len() + sizes.len()));
    for (index, &size) in sizes.iter().enumerate() {
        let row;
        (row, items) = items.split_at(size as usize);
        text.extend(before.bytes());
        for &item in row {
            push_integer(&mut text, item);
            text.push(b' ');
        }
        match last {
            Some(last) => writeln!(text, "{:?}", last[index]).expect("a vector takes any bytes"),
            None => text.extend(b"0\n"),
        }
    }
    String::from_utf8(text).expect("numbers are ASCII")
}

/// `write!` would take most of the time that a file of integers needs.
fn push_integer(text: &mut Vec<u8>, value: i64) {
    let (mut digits, mut rest) = ([b'-'; 20], value.unsigned_abs());
    let mut start = digits.len();
    while rest > 0 || start == digits.len() {
        start -= 1;
        (digits[start], rest) = (b'0' + (rest % 10) as u8, rest / 10);
    }
    text.extend(&digits[start - usize::from(value < 0)..]);
}
