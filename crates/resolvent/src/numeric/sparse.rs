//! A sparse matrix as compressed lines: rows or columns.

use super::Real;
use crate::error::{Error, Result, require_finite, require_length};

#[derive(Clone)]
pub(crate) struct Compressed<T> {
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<T>,
    /// The length of a line.
    pub width: usize,
}

impl<T: Real> Compressed<T> {
    pub fn new(
        (lines, width): (usize, usize),
        starts: &[usize],
        indices: &[usize],
        values: &[T],
    ) -> Result<Self> {
        if lines.max(width) > u32::MAX as usize {
            return Err(Error::Shape(format!(
                "a sparse matrix has at most {} rows and columns",
                u32::MAX
            )));
        }
        require_length("the sparse matrix's list of starts", starts.len(), lines + 1)?;
        require_length("the sparse matrix's list of indices", indices.len(), values.len())?;
        require_finite("sparse matrix's list of values", &ndarray::aview1(values))?;
        if starts[0] != 0 || starts[lines] != values.len() || !starts.is_sorted() {
            return Err(Error::Shape(format!(
                "a sparse matrix's starts must rise from 0 to {}",
                values.len()
            )));
        }
        if let Some(index) = indices.iter().find(|&&index| index >= width) {
            return Err(Error::Shape(format!(
                "a sparse matrix's index is {index}, but must be below {width}"
            )));
        }
        Ok(Self {
            starts: starts.to_vec(),
            indices: indices.iter().map(|&index| index as u32).collect(),
            values: values.to_vec(),
            width,
        })
    }

    /// From `(line, index, value)`, all in range. Each line keeps their order.
    pub fn from_entries(
        (lines, width): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, T)> + Clone,
    ) -> Self {
        let mut starts = vec![0; lines + 1];
        entries.clone().for_each(|(line, ..)| starts[line + 1] += 1);
        (0..lines).for_each(|line| starts[line + 1] += starts[line]);
        let mut next = starts.clone();
        let mut indices = vec![0; starts[lines]];
        let mut values = vec![T::zero(); starts[lines]];
        for (line, index, value) in entries {
            indices[next[line]] = index as u32;
            values[next[line]] = value;
            next[line] += 1;
        }
        Self { starts, indices, values, width }
    }

    /// With no line yet.
    pub fn empty(width: usize) -> Self {
        Self { starts: vec![0], indices: Vec::new(), values: Vec::new(), width }
    }

    pub fn push_line(&mut self, entries: impl IntoIterator<Item = (usize, T)>) {
        for (index, value) in entries {
            self.indices.push(index as u32);
            self.values.push(value);
        }
        self.starts.push(self.values.len());
    }

    /// The lines of all parts, in their order.
    pub fn stacked(width: usize, parts: Vec<Self>) -> Self {
        let join = |mut whole: Self, part: Self| {
            whole.starts.extend(part.starts[1..].iter().map(|start| whole.values.len() + start));
            whole.indices.extend(part.indices);
            whole.values.extend(part.values);
            whole
        };
        parts.into_iter().reduce(join).unwrap_or_else(|| Self::empty(width))
    }

    pub fn cast<U: Real>(&self) -> Compressed<U> {
        let values = super::vector::cast(&self.values);
        Compressed {
            starts: self.starts.clone(),
            indices: self.indices.clone(),
            values,
            width: self.width,
        }
    }

    /// Each entry as `(line, index, value)`.
    pub fn cells(&self) -> impl Iterator<Item = (usize, usize, T)> + Clone {
        (0..self.lines())
            .flat_map(|line| self.entries(line).map(move |(index, value)| (line, index, value)))
    }

    /// One entry, if the indices rise.
    pub fn get(&self, line: usize, index: usize) -> T {
        let start = self.starts[line];
        let found = self.indices[start..self.starts[line + 1]].binary_search(&(index as u32));
        found.map_or(T::zero(), |place| self.values[start + place])
    }

    pub fn diagonal(&self) -> Vec<T> {
        (0..self.lines()).map(|line| self.get(line, line)).collect()
    }

    /// With each entry multiplied by the factors of its line and of its index.
    pub fn scaled(mut self, of_line: impl Fn(usize) -> T, of_index: impl Fn(usize) -> T) -> Self {
        for (line, ends) in self.starts.windows(2).enumerate() {
            let factor = of_line(line);
            for (value, &index) in
                self.values[ends[0]..ends[1]].iter_mut().zip(&self.indices[ends[0]..])
            {
                *value = *value * factor * of_index(index as usize);
            }
        }
        self
    }

    pub fn without_zeros(self) -> Self {
        if !self.values.contains(&T::zero()) {
            return self;
        }
        Self::from_entries(
            (self.lines(), self.width),
            self.cells().filter(|cell| cell.2 != T::zero()),
        )
    }

    /// The multiplications in the product of two matrices by rows.
    pub fn multiplications(&self, inner: &Self) -> usize {
        self.indices.iter().map(|&line| inner.line_length(line as usize)).sum()
    }

    pub fn line_length(&self, line: usize) -> usize {
        self.starts[line + 1] - self.starts[line]
    }

    /// The product of two matrices by rows, unless it takes more than `most` multiplications.
    pub fn times(&self, inner: &Self, most: usize) -> Option<Self> {
        let multiplications = self.multiplications(inner);
        if multiplications > most {
            return None;
        }
        // A total for each column would cost more than the product.
        if multiplications < inner.width {
            let cells = self.cells().flat_map(|(line, middle, factor)| {
                inner.entries(middle).map(move |(index, value)| (line, index, factor * value))
            });
            let product = Self::from_entries((self.lines(), inner.width), cells);
            return Some(product.merged().without_zeros());
        }

        let mut product = Self::empty(inner.width);
        let mut totals = vec![T::zero(); inner.width];
        let mut last_line = vec![usize::MAX; inner.width];
        let mut touched = Vec::new();
        for line in 0..self.lines() {
            for (middle, factor) in self.entries(line) {
                for (index, value) in inner.entries(middle) {
                    if std::mem::replace(&mut last_line[index], line) != line {
                        touched.push(index);
                    }
                    totals[index] += factor * value;
                }
            }
            touched.sort_unstable();
            let entries =
                touched.drain(..).map(|index| (index, std::mem::take(&mut totals[index])));
            product.push_line(entries.filter(|entry| entry.1 != T::zero()));
        }
        Some(product)
    }

    /// Writes each line's product with `x`.
    pub fn multiply(&self, x: &[T], image: &mut [T]) {
        for (line, value) in image.iter_mut().enumerate() {
            *value = self
                .entries(line)
                .fold(T::zero(), |total, (index, entry)| total + entry * x[index]);
        }
    }

    /// Adds the sum of the lines, each times its factor.
    pub fn add_transposed(&self, factors: &[T], image: &mut [T]) {
        for (line, &factor) in factors.iter().enumerate() {
            self.entries(line).for_each(|(index, entry)| image[index] += factor * entry);
        }
    }

    /// Writes `|A| sizes`, or `|A|ᵀ sizes`, for the matrix `A` whose rows are the lines.
    pub fn activity(&self, is_adjoint: bool, sizes: &[T], totals: &mut [T]) {
        totals.fill(T::zero());
        for line in 0..self.lines() {
            for (index, entry) in self.entries(line) {
                let (from, to) = if is_adjoint { (line, index) } else { (index, line) };
                totals[to] += entry.abs() * sizes[from];
            }
        }
    }

    /// The index and the value of a line's entry, if it has just one.
    pub fn only_entry(&self, line: usize) -> Option<(usize, T)> {
        let mut entries = self.entries(line);
        entries.next().filter(|_| entries.next().is_none())
    }

    pub fn lines(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn entries(&self, line: usize) -> impl Iterator<Item = (usize, T)> + Clone {
        let span = self.starts[line]..self.starts[line + 1];
        self.indices[span.clone()]
            .iter()
            .zip(&self.values[span])
            .map(|(&index, &value)| (index as usize, value))
    }

    /// The same matrix with rising indices in each line, and repeated entries added up.
    pub fn merged(self) -> Self {
        let rises = |line: usize| {
            self.indices[self.starts[line]..self.starts[line + 1]].is_sorted_by(|a, b| a < b)
        };
        if (0..self.lines()).all(rises) {
            return self;
        }

        let mut merged = Self::empty(self.width);
        let mut entries = Vec::new();
        for line in 0..self.lines() {
            entries.extend(self.entries(line));
            entries.sort_by_key(|&(index, _)| index);
            entries.dedup_by(|(index, value), (kept_index, total)| {
                if index == kept_index {
                    *total += *value;
                }
                index == kept_index
            });
            merged.push_line(entries.drain(..));
        }
        merged
    }

    /// The lower triangle of the sum of each line's product with itself, if their indices rise.
    pub fn lower_gram(&self) -> ndarray::Array2<T> {
        let mut gram = ndarray::Array2::from_elem((self.width, self.width), T::zero());
        let entries = gram.as_slice_mut().expect("a new array is contiguous");
        for line in 0..self.lines() {
            for (count, (row, value)) in self.entries(line).enumerate() {
                let row = &mut entries[row * self.width..];
                self.entries(line)
                    .take(count + 1)
                    .for_each(|(column, other)| row[column] += value * other);
            }
        }
        gram
    }

    pub fn transposed(&self) -> Self {
        let entries = self.cells().map(|(line, index, value)| (index, line, value));
        Self::from_entries((self.width, self.lines()), entries)
    }
}
