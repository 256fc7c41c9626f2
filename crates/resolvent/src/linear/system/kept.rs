//! A system that outlives its solve, so that the next one with the same maps needs no new factor.

use super::NormalSystem;
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::vector::{distance, norm};
use crate::numeric::{Real, random};
use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

/// Two maps are the same if their images of a random vector agree to these units of rounding.
const ROUNDING_UNITS: f64 = 32.0;

#[derive(Clone, Default)]
pub(crate) struct KeptSystem(Arc<Mutex<Option<Box<dyn Any + Send>>>>);

impl KeptSystem {
    pub fn moved(&self) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().unwrap_or_else(PoisonError::into_inner).take())))
    }

    pub fn keep<T: Real>(&self, system: NormalSystem<T>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(system));
    }

    /// The kept system, if it is one of these maps.
    pub fn take<T: Real>(
        &self,
        maps: &[Linear<T>],
        hessian: Option<&Linear<T>>,
    ) -> Result<Option<NormalSystem<T>>> {
        let kept = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Some(system) = kept.and_then(|kept| kept.downcast::<NormalSystem<T>>().ok()) else {
            return Ok(None);
        };
        let matrix = &system.matrix;
        if matrix.maps.len() != maps.len() || matrix.hessian.is_some() != hessian.is_some() {
            return Ok(None);
        }

        let probe = random::gaussian(&mut random::seeded(1), matrix.columns);
        for (old, new) in matrix.maps.iter().chain(&matrix.hessian).zip(maps.iter().chain(hessian))
        {
            // A user's map may have changed behind both.
            if (old.rows(), old.columns()) != (new.rows(), new.columns()) || old.is_foreign() {
                return Ok(None);
            }
            let image = new.times(&probe)?;
            if distance(&old.times(&probe)?, &image)
                > ROUNDING_UNITS * T::PRECISION.epsilon() * norm(&image)
            {
                return Ok(None);
            }
        }
        Ok(Some(*system))
    }
}
