//! The options of one source, and the laying of sources over each other.

use super::options::{self, Named, insert_once};
use super::value::Value;
use super::{ConnectionString, Options};
use crate::error::{Error, Result};

/// One source's options as text, each under its own name and known to parse.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct GivenOptions(Named);

impl GivenOptions {
    /// The option's own name, for any of its spellings in any letter case.
    pub fn name_of(spelling: &str) -> Result<&'static str> {
        options::name_of(spelling).ok_or_else(|| options::unknown(spelling))
    }

    pub fn is_known(spelling: &str) -> bool {
        options::name_of(spelling).is_some()
    }

    pub fn of_string(string: &ConnectionString) -> Self {
        Self(string.options.clone())
    }

    pub fn from_pairs<'a>(
        pairs: impl IntoIterator<Item = (&'a String, &'a String)>,
    ) -> Result<Self> {
        let mut given = Self::default();
        pairs
            .into_iter()
            .try_for_each(|(name, text)| given.add(name, text))?;
        Ok(given)
    }

    pub fn add(&mut self, spelling: &str, text: &str) -> Result<()> {
        let name = Self::name_of(spelling)?;
        Options::default().set(name, text)?;
        if name == "url" {
            ConnectionString::parse(text)
                .map_err(|why| Error::invalid(why).context("option url"))?;
        }
        insert_once(&mut self.0, name, text)
    }

    pub fn url(&self) -> Option<ConnectionString> {
        ConnectionString::parse(self.0.get("url")?).ok()
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.0.remove(name)
    }

    pub fn only(&self, names: &[&str]) -> Self {
        Self(
            self.0
                .clone()
                .into_iter()
                .filter(|(name, _)| names.contains(name))
                .collect(),
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.0.iter().map(|(name, text)| (*name, text.as_str()))
    }

    /// These options, with `higher` winning where both have one. The properties of a `url` count
    /// as options of the source that gave it.
    pub fn under(mut self, higher: &Self) -> Self {
        let url_options = |given: &Self| given.url().unwrap_or_default().options;
        let mut all = url_options(&self);
        all.append(&mut self.0);
        all.extend(url_options(higher));
        all.extend(higher.0.clone());
        Self(all)
    }

    pub fn parsed(&self) -> Result<Options> {
        let mut options = Options::default();
        self.iter()
            .try_for_each(|(name, text)| options.set(name, text))?;
        Ok(options)
    }
}
