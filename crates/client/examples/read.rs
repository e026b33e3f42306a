//! Writes a value to the simulator, and reads it back with another.
//!
//! `TAGWIRE_USER=… TAGWIRE_PASSWORD=… cargo run --example read opcda://localhost/Tagwire.DA`

use std::env;

use tagwire_client::{Client, Options};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().login(&env::var("TAGWIRE_USER")?, &env::var("TAGWIRE_PASSWORD")?);
    let client = Client::connect(&env::args().nth(1).ok_or("give a URL")?, &options).await?;

    client.write_one("Bucket Brigade.Real8", 21.5).await?;
    let items = ["Bucket Brigade.Real8", "Random.Int4"];
    for (item, reading) in items.iter().zip(client.read(items).await?) {
        let reading = reading?;
        println!("{item} = {} ({})", reading.value, reading.quality);
    }
    client.close().await;
    Ok(())
}
