//! `namefwd testbed export` and `image`: a testbed for other tools to run.

use std::path::PathBuf;

use super::options::{self, PaceOptions, Routing};
use crate::cli::experiments::ScenarioOptions;
use crate::cli::{Outcome, output};
use crate::lab::testbed::export::{Export, Format};
use crate::lab::testbed::{Framing, Interrupt, Subnet, image, slug};

const DEFAULT_IMAGE: &str = "namefwd";

/// Write a scenario's network as a Compose file and as Kubernetes manifests
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    selection: ScenarioOptions,
    /// The folder to write, which must be new or empty [default: SCENARIO-testbed]
    #[arg(long, short, value_name = "DIR")]
    output: Option<PathBuf>,
    /// What to write
    #[arg(long, value_delimiter = ',', default_value = "compose,kubernetes", ignore_case = true)]
    format: Vec<Format>,
    /// What carries packets between the routers
    #[arg(long, default_value = "udp", ignore_case = true)]
    link: Framing,
    /// Where routes come from
    #[arg(long, default_value = "static", ignore_case = true)]
    routing: Routing,
    /// The image that the files name
    #[arg(long, default_value = DEFAULT_IMAGE, value_parser = image_name)]
    image: String,
    /// The Compose network, a /22 [default: one of 198.18.0.0/15]
    #[arg(long)]
    subnet: Option<Subnet>,
    #[command(flatten)]
    pacing: PaceOptions,
}

/// Build a Docker image around this program; it needs no pull
#[derive(clap::Args)]
pub(super) struct Image {
    /// The image's name
    #[arg(long, short, default_value = DEFAULT_IMAGE, value_parser = image_name)]
    tag: String,
}

fn image_name(text: &str) -> Result<String, &'static str> {
    let is_name = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:@".contains(c));
    if is_name { Ok(text.into()) } else { Err("expected an image's name, such as registry.example/namefwd:1") }
}

impl Args {
    pub fn run(self) -> Outcome {
        let (scenario, plan) = options::first_plan(&self.selection)?;
        let plan = self.routing.apply(plan)?;
        let name = slug(&scenario.name, "t");
        let folder = self.output.unwrap_or_else(|| format!("{name}-testbed").into());
        let export = Export {
            name: &name,
            scenario: &scenario,
            experiment: &scenario.experiments[0],
            plan: &plan,
            framing: self.link,
            image: &self.image,
            subnet: self.subnet,
            driving: self.pacing.arguments(),
        };
        output::notes(&export.write(&folder, &self.format)?);
        note!("wrote {}", folder.display());
        Ok(())
    }
}

impl Image {
    pub fn run(self) -> Outcome {
        // Ctrl-C is held back until the build has removed its folder.
        let interrupt = Interrupt::catch()?;
        image::build(&self.tag, &std::env::temp_dir().join(format!("namefwd-image-{:016x}", rand::random::<u64>())))?;
        note!("built the image {}", self.tag);
        Ok(interrupt.check()?)
    }
}
