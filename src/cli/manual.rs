//! Man pages and shell completions, from the command line's own definition.

use std::path::{Path, PathBuf};

use clap::{Args, CommandFactory};

use super::{Cli, Ending};
use crate::Result;
use crate::analytics::export::write_to;
use crate::base::error::IoContext;

#[derive(Args)]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<Ending> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "hourbill", &mut script);
        write_to(Path::new("-"), |out| out.put(&script))?;
        Ok(Ending::Done)
    }
}

#[derive(Args)]
pub struct Man {
    /// Where to write them
    dir: PathBuf,
}

impl Man {
    pub(super) fn run(self) -> Result<Ending> {
        std::fs::create_dir_all(&self.dir).doing("write in", &self.dir)?;
        clap_mangen::generate_to(Cli::command(), &self.dir).doing("write in", &self.dir)?;
        Ok(Ending::Done)
    }
}
