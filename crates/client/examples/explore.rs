//! Walks a server's tree, and shows the properties of its first item.
//!
//! `TAGWIRE_USER=… TAGWIRE_PASSWORD=… cargo run --example explore opcda://localhost/Tagwire.DA`

use std::env;

use tagwire_client::{Client, Options};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().login(&env::var("TAGWIRE_USER")?, &env::var("TAGWIRE_PASSWORD")?);
    let url = env::args().nth(1).ok_or("give a URL")?;
    for server in tagwire_client::servers(url.split('/').nth(2).ok_or("no host")?, &options).await?
    {
        println!("the host has {} {}", server.prog_id, server.class_id);
    }

    let client = Client::connect(&url, &options).await?;
    let (mut branches, mut items) = (vec![String::new()], Vec::new());
    while let Some(branch) = branches.pop() {
        for entry in client.browse(&branch).await? {
            if entry.is_branch { branches.push(entry.id) } else { items.push(entry.id) }
        }
    }
    println!("{}", items.join("\n"));
    for property in client.properties(items.first().ok_or("no items")?).await? {
        let value =
            property.value.map_or_else(|error| error.to_string(), |value| value.to_string());
        println!("{:>4} {}: {value}", property.id, property.name);
    }
    client.close().await;
    Ok(())
}
