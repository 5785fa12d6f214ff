//! `namefwd serve`

use std::path::PathBuf;

use super::put::SegmentOptions;
use super::router::Router;
use super::{Error, Outcome};
use crate::client::publish::Folder;
use crate::client::{Client, Producer};
use crate::text::FileError;
use crate::web::origin::{Origin, Server};
use crate::wire::NameBuf;

/// Publish a folder with all that is in it, or the files of a web server, and serve it until stopped
///
/// The file a/b.txt gets the name PREFIX/a/b.txt. Files are read as they are asked for, so changes show at once.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder's name
    prefix: NameBuf,
    /// The folder, or an http:// or https:// URL; nothing outside it can be reached, even by a link
    #[arg(value_name = "FOLDER|URL")]
    folder: PathBuf,
    #[command(flatten)]
    segments: SegmentOptions,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    match args.folder.to_str().filter(|text| text.contains("://") && !args.folder.exists()) {
        Some(url) => serve_url(&args, url),
        None => serve_folder(&args),
    }
}

fn serve_folder(args: &Args) -> Outcome {
    let mut folder = Folder::open(args.prefix.as_name(), &args.folder, args.segments.options())
        .map_err(|cause| FileError::new(args.folder.display(), format!("cannot be read as a folder: {cause}")))?;
    args.router.with_producer(args.prefix.as_name(), async |client| {
        let producer = register(args, &client).await?;
        Err(producer.answer_all(move |interest, signer| Ok(folder.answer(interest, signer))).await.into())
    })
}

fn serve_url(args: &Args, url: &str) -> Outcome {
    let server = Server::new(url).map_err(Error::usage)?;
    args.router.with_producer(args.prefix.as_name(), async |client| {
        server.check().await.map_err(|cause| Error::failed(format!("cannot connect to {url}: {cause}")))?;
        let producer = register(args, &client).await?;
        Err(Origin::new(client, server, args.prefix.as_name(), args.segments.options()).run(producer).await.into())
    })
}

async fn register(args: &Args, client: &Client) -> Outcome<Producer> {
    let prefix = args.prefix.as_name();
    args.segments.options().check(prefix, client.signer()).map_err(Error::usage)?;
    let producer = client.serve(prefix).await?;
    note!("serving {} as {prefix} until stopped", args.folder.display());
    Ok(producer)
}
