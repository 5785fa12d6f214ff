//! A router inside a tokio program, with a producer and a consumer on in-process faces.
//!
//! ```sh
//! cargo run --example embedded
//! ```

use std::error::Error;

use namefwd::client::{self, Producer};
use namefwd::router::Router;
use namefwd::wire::{DataBuilder, InterestBuilder, NameBuf};

const CONFIG: &str = r#"
[listen]
tcp = ["127.0.0.1:0"]

[cache]
capacity = "16 MiB"
"#;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let router = Router::builder().config(CONFIG).start()?;
    println!("other programs can connect to {}", router.uris()[0]);

    let prefix: NameBuf = "/count".parse()?;
    tokio::spawn(count(router.client().serve(prefix.as_name()).await?));

    // The second answer for /count/a comes from the router's cache.
    let consumer = router.client();
    for uri in ["/count/a", "/count/b", "/count/a"] {
        let name: NameBuf = uri.parse()?;
        let data = consumer.express(InterestBuilder::new(name.as_name())).await?;
        println!("{name}: {}", String::from_utf8_lossy(&data.content()));
    }
    Ok(())
}

/// Answers each Interest with its number.
async fn count(mut producer: Producer) -> Result<(), client::Error> {
    for number in 1u64.. {
        let request = producer.next().await?;
        let name = request.interest().name().to_buf();
        let content = format!("request {number}");
        request.reply(DataBuilder::new(name.as_name(), content.as_bytes())).await?;
    }
    Ok(())
}
