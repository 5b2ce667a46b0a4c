//! What a result depends on before it may be shown.

use dialbook_engine::{Executed, Generation, Level, LevelGrouping, Procedure, Shard, Store, Unwritable};

/// A commit dependency: execution runs ahead of the disk, so its results hold only once this level is durable.
///
/// Only execution creates one, and no reply that shows data can be queued without one.
#[must_use = "results may be shown only once their dependency is durable"]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dependency {
    pub(crate) generation: Generation,
    pub(crate) level: Level,
}

impl Dependency {
    /// As [`Shard::execute`], with a level for each write. A node that is not ready runs nothing, and refuses all.
    #[inline]
    pub async fn execute<R>(
        shard: &Shard,
        procedures: &[R],
        context: &R::Context,
        executed: &mut Vec<Executed<R>>,
    ) -> Self
    where
        R: Procedure<Error: From<Unwritable>>,
    {
        let generation = shard.generation();
        let Some(why) = generation.unready() else {
            return Self {
                generation,
                level: shard.execute(procedures, context, LevelGrouping::LevelEach, executed).await,
            };
        };
        let refused = || Executed { result: Err(Unwritable::Unready(why).into()), level: None, depends_on: 0 };
        executed.extend(procedures.iter().map(|_| refused()));
        Self { generation, level: 0 }
    }

    /// That of one procedure of the batch, which may be met sooner.
    #[inline]
    pub fn of_one<R: Procedure>(self, executed: &Executed<R>) -> Self {
        Self { level: executed.depends_on, ..self }
    }

    pub fn of(snapshot: &Store) -> Self {
        Self { generation: snapshot.generation(), level: snapshot.level() }
    }

    /// What [`Self::durable`] would give, or `None` if it would wait.
    #[inline]
    pub fn verdict(self, shard: &Shard) -> Option<Result<(), Unwritable>> {
        shard.verdict(self.generation, self.level).map(|verdict| verdict.map(drop))
    }

    /// Resolves once the results may be shown, or never will.
    pub async fn durable(self, shard: &Shard) -> Result<(), Unwritable> {
        shard.durable(self.generation, self.level).await.map(drop)
    }

    /// Runs one procedure that is always admitted, and gives its result once that may be shown.
    pub async fn execute_durably<R: Procedure<Error: From<Unwritable>>>(
        shard: &Shard,
        procedure: R,
        context: &R::Context,
    ) -> Result<Result<R::Output, R::Error>, Unwritable> {
        let mut executed = Vec::new();
        Self::execute(shard, &[procedure], context, &mut executed).await.durable(shard).await?;
        Ok(executed.remove(0).result)
    }
}
