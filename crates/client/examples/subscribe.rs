//! Prints five updates of two of the simulator's items.
//!
//! `TAGWIRE_USER=… TAGWIRE_PASSWORD=… cargo run --example subscribe opcda://localhost/Tagwire.DA`

use std::env;
use std::time::Duration;

use tagwire_client::{Client, Options, SubscribeOptions};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().login(&env::var("TAGWIRE_USER")?, &env::var("TAGWIRE_PASSWORD")?);
    let client = Client::connect(&env::args().nth(1).ok_or("give a URL")?, &options).await?;

    let fast = SubscribeOptions::new().rate(Duration::from_millis(200));
    let mut subscription = client.subscribe(["Random.Int4", "Triangle Waves.Real8"], &fast);
    for _ in 0..5 {
        for change in subscription.next().await.ok_or("the client is closed")? {
            match change.reading? {
                reading if reading.quality.is_good() => {
                    println!("{} = {}", change.item, reading.value)
                }
                reading => println!("{} is {}", change.item, reading.quality),
            }
        }
    }
    client.close().await;
    Ok(())
}
