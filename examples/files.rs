//! Publishes and fetches files through a running router, with the blocking client.
//!
//! ```sh
//! cargo run --example files -- publish /demo/readme README.md &
//! cargo run --example files -- fetch /demo/readme copy.md
//! ```

use std::error::Error;
use std::fs::File;

use namefwd::client::blocking::Client;
use namefwd::client::{FetchOptions, PublishOptions, Source};
use namefwd::wire::NameBuf;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [verb, name, path] = &arguments[..] else { return Err("usage: files publish|fetch NAME FILE".into()) };
    let name: NameBuf = name.parse()?;
    let client = Client::connect()?;

    if verb == "publish" {
        let publication = client.publish(name.as_name(), Source::open(path)?, &PublishOptions::default())?;
        println!("serving {}", publication.name());
        return Err(publication.failed().into());
    }
    let object = client.fetch(name.as_name(), &FetchOptions::default())?;
    println!("fetching {}", object.name());
    let bytes = std::io::copy(&mut object.into_reader(..), &mut File::create(path)?)?;
    println!("{bytes} bytes");
    Ok(())
}
