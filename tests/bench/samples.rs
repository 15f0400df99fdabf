//! What one side measured over all its rounds.

use std::fmt;

#[derive(Clone, Copy)]
pub enum Unit {
    Seconds,
    Bytes,
    Count,
}

#[derive(Clone)]
pub struct Samples {
    pub side: &'static str,
    pub unit: Unit,
    pub values: Vec<f64>,
    /// What Odin counted in the last round, which shows that the row measured what it claims to.
    pub counted: String,
}

impl Samples {
    pub fn new(side: &'static str, unit: Unit, values: Vec<f64>) -> Self {
        Self {
            side,
            unit,
            values,
            counted: String::new(),
        }
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Half the interquartile range, as a share of the median.
    fn spread(&self) -> f64 {
        (self.quantile(0.75) - self.quantile(0.25)) / 2.0 / self.median()
    }

    fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.values.clone();
        sorted.sort_by(f64::total_cmp);
        let place = share * (sorted.len() - 1) as f64;
        let (below, above) = (
            sorted[place.floor() as usize],
            sorted[place.ceil() as usize],
        );
        below + (above - below) * place.fract()
    }

    /// The same samples, for each of `number` calls.
    pub fn per(&self, number: u32) -> Self {
        let values = self
            .values
            .iter()
            .map(|value| value / f64::from(number))
            .collect();
        Self {
            values,
            ..self.clone()
        }
    }

    pub fn named(&self, side: &'static str) -> Self {
        Self {
            side,
            ..self.clone()
        }
    }
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        match self {
            Unit::Seconds if value < 0.02 => format!("{:.2} ms", value * 1e3),
            Unit::Seconds if value < 1.0 => format!("{:.0} ms", value * 1e3),
            Unit::Seconds => format!("{value:.2} s"),
            Unit::Bytes => format!("{:.1} MB", value / 1e6),
            Unit::Count if value < 1e4 => format!("{value:.0}"),
            Unit::Count => format!("{:.0} thousand", value / 1e3),
        }
    }
}

impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.unit.show(self.median()))?;
        if self.values.len() > 1 {
            write!(f, " ±{:.0}%", 100.0 * self.spread())?;
        }
        Ok(())
    }
}
