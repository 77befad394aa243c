//! `--record`: a radio's samples as SigMF, which alone can hold the tuning and the gaps.

use std::path::{Path, PathBuf};

use futuresdr::runtime::{BlockId, BlockRef};

use crate::blocks::{Samples, Tap};
use crate::capture::{Format, Tuning, Writer};
use crate::graph::Summary;
use crate::graph::builder::Graph;
use crate::{Error, Result};

pub(super) struct Recorder {
    tap: BlockRef<Tap<Samples, Writer>>,
    path: PathBuf,
}

impl Recorder {
    /// Records what comes out of `from`.
    pub fn tap(
        graph: &mut Graph,
        from: BlockId,
        name: &Path,
        format: Format,
        tuning: &Tuning,
    ) -> Result<Self> {
        if name == "-" {
            return Err(Error::setting(
                "--record writes SigMF files, so it needs a name and not -",
            ));
        }
        let path = match Writer::is_sigmf(name) {
            true => name.to_owned(),
            false => name.with_added_extension("sigmf-meta"),
        };
        let writer = Writer::create_among(&path, Some(format), tuning, &mut graph.files)?;
        let tap = graph.tap(from, writer)?;
        Ok(Self { tap, path })
    }

    /// The block that passes the samples on.
    pub fn block(&self) -> BlockId {
        self.tap.id()
    }

    /// After the run.
    pub fn finish(self, graph: &mut Graph, summary: &mut Summary) -> Result<()> {
        if let Some(writer) = graph.flowgraph.block_mut(&self.tap)?.take() {
            writer.finish()?;
            let path = self.path.display();
            summary.notes.push(format!("recorded {path}"));
        }
        Ok(())
    }
}
