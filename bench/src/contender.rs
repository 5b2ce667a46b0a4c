//! The servers that a comparison sets side by side.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Contender {
    /// The dialbook under test.
    #[value(skip)]
    ThisBuild,
    /// dialbook 0.1.0
    Released,
    /// A server that parses and stores nothing, and for writes syncs once a turn
    Floor,
    /// Valkey, with `appendfsync always`
    Valkey,
    /// Redis, likewise
    Redis,
    /// PostgreSQL, for `import`
    Postgres,
    /// Knot DNS, for `enum`
    Knot,
}

impl Contender {
    pub const BUILDS: &[Self] = &[Self::ThisBuild, Self::Released];
    /// Those that keep the numbers which the generator writes.
    pub const STORES: &[Self] = &[Self::ThisBuild, Self::Released, Self::Valkey, Self::Redis];
    pub const STORES_AND_FLOOR: &[Self] = &[Self::ThisBuild, Self::Released, Self::Floor, Self::Valkey, Self::Redis];

    pub fn is_dialbook(self) -> bool {
        Self::BUILDS.contains(&self)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::ThisBuild => "dialbook",
            Self::Released => "0.1.0",
            Self::Floor => "floor",
            Self::Valkey => "Valkey",
            Self::Redis => "Redis",
            Self::Postgres => "PostgreSQL",
            Self::Knot => "Knot DNS",
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
