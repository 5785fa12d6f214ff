//! `namefwd serve`

use std::path::PathBuf;

use super::put::SegmentOptions;
use super::router::Router;
use super::{Error, Outcome};
use crate::client::publish::Folder;
use crate::text::FileError;
use crate::wire::NameBuf;

/// Publish a folder with all that is in it, and serve it until stopped
///
/// The file a/b.txt gets the name PREFIX/a/b.txt. Files are read as they are asked for, so changes show at once.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder's name
    prefix: NameBuf,
    /// The folder; nothing outside it can be reached, even by a link
    folder: PathBuf,
    #[command(flatten)]
    segments: SegmentOptions,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    let prefix = args.prefix.as_name();
    let mut folder = Folder::open(prefix, &args.folder, args.segments.options())
        .map_err(|cause| FileError::new(args.folder.display(), format!("cannot be read as a folder: {cause}")))?;
    args.router.with_client(async |client| {
        folder.check_segment_size(client.signer()).map_err(Error::usage)?;
        let producer = client.serve(prefix).await?;
        note!("serving {} as {prefix} until stopped", args.folder.display());
        Err(producer.answer_all(move |interest, signer| Ok(folder.answer(interest, signer))).await.into())
    })
}
