//! The names of a picture's axes, and the spacing along them.

use super::picture::{Picture, Values, with_array};
use crate::output;
use anyhow::{Result, ensure};
use ndarray::{ArrayD, Axis};

impl Picture {
    /// Gives the pages of an ImageJ or OME stack the axes that its description names.
    pub fn unfold_stack(&mut self) {
        if let Err(error) = self.try_to_unfold() {
            output::warn(format_args!(
                "the TIFF's description of its stack cannot be followed, so its pages are taken \
                 for the planes of one volume: {error:#}"
            ));
            self.appearance.tiff.forget_description();
        }
    }

    fn try_to_unfold(&mut self) -> Result<()> {
        let Some(stack) = self.appearance.tiff.stack().transpose()? else { return Ok(()) };
        let shape = self.spatial_shape();
        let (pages, plane) = shape.split_at(shape.len() - 2);
        let pages: usize = pages.iter().product();
        let lengths: Vec<usize> = stack.axes.iter().map(|(_, length)| *length).collect();
        let planes = lengths.iter().fold(1_usize, |planes, &length| planes.saturating_mul(length));
        ensure!(planes == pages, "it names {planes} planes, but the file has {pages}");
        if let Some(order) = &stack.pages {
            let mut sorted = order.clone();
            sorted.sort_unstable();
            ensure!(pages > 1 && sorted.into_iter().eq(0..pages), "its planes are in other files");
        }

        let mut shape = [&lengths[..], plane].concat();
        let order = stack.pages.as_deref();
        self.alpha = self.alpha.take().map(|alpha| unfolded(alpha, order, &shape));
        let mut letters: String = stack.axes.iter().map(|(letter, _)| letter).collect();
        letters += "YX";
        if self.channel_axis.is_some() {
            shape.push(self.channels());
            self.channel_axis = Some(letters.len());
            letters.push('S');
        }
        if order.is_some_and(|order| !order.is_sorted()) {
            *self = self.clone().loaded()?;
        }
        match &mut self.stored {
            Some(stored) => stored.shape = shape,
            None => {
                with_array!(&mut self.values, values => *values = unfolded(std::mem::take(values), order, &shape))
            }
        }
        self.axes = Some(letters);
        Ok(())
    }

    /// Names the axes as a user does. An image file's colours need no letter.
    pub fn name_axes(&mut self, letters: &str) -> Result<()> {
        let shape = self.shape();
        let mut letters = letters.to_owned();
        let has_colours = self.channel_axis.is_some() && !self.is_bare;
        if has_colours && letters.len() + 1 == shape.len() {
            letters.push('S');
        }
        ensure!(
            letters.is_ascii() && letters.len() == shape.len(),
            "--axes {letters} does not fit the input, whose shape is {shape:?}"
        );
        ensure!(
            self.is_bare || has_colours == letters.ends_with(['S', 'C']),
            "--axes {letters} does not fit the input, {}",
            if has_colours { "whose last axis holds colours" } else { "which has no colours" }
        );

        // Channels on the last axis are stored as the colours of a pixel, though solved apart.
        let last_channels = letters.ends_with('C').then(|| letters.len() - 1);
        self.channel_axis = letters.find('S').or(last_channels);
        self.axes = Some(letters);
        Ok(())
    }

    /// The letters of the axes of [`Self::spatial_shape`], if they are named.
    pub fn letters(&self) -> Option<String> {
        let mut letters = self.axes.clone()?;
        if let Some(axis) = self.channel_axis {
            letters.remove(axis);
        }
        Some(letters)
    }

    /// The letters of all axes. Unnamed ones are spatial, unless there are too many.
    pub fn all_letters(&self) -> Option<String> {
        if self.axes.is_some() {
            return self.axes.clone();
        }
        let spatial = self.spatial_shape().len();
        let mut letters = "ZYX"[3_usize.checked_sub(spatial).filter(|_| spatial > 0)?..].to_owned();
        if let Some(axis) = self.channel_axis {
            letters.insert(axis, 'S');
        }
        Some(letters)
    }

    /// In micrometres along each spatial axis, if the file tells them all.
    pub fn spacing(&self) -> Option<Vec<f64>> {
        let steps = match &self.appearance.header {
            Some(header) => header.spacing,
            None => self.appearance.tiff.stack()?.ok()?.spacing,
        };
        let places = self.axes.as_ref()?.chars().filter_map(|letter| "ZYX".find(letter));
        places.map(|place| steps[place]).collect()
    }
}

/// The pages, taken in `order`, with a new shape.
fn unfolded<T: Clone>(mut pages: ArrayD<T>, order: Option<&[usize]>, shape: &[usize]) -> ArrayD<T> {
    if let Some(order) = order {
        pages = pages.select(Axis(0), order);
    }
    pages.into_shape_clone(shape).expect("as many samples")
}
