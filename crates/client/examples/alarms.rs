//! Prints five of the simulator's events, and acknowledges the alarms among them.
//!
//! `TAGWIRE_USER=… TAGWIRE_PASSWORD=… cargo run --example alarms opcae://localhost/Tagwire.AE`

use std::env;

use tagwire_client::{EventClient, Options};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().login(&env::var("TAGWIRE_USER")?, &env::var("TAGWIRE_PASSWORD")?);
    let client = EventClient::connect(&env::args().nth(1).ok_or("give a URL")?, &options).await?;

    let (mut events, mut seen) = (client.events().await?, 0);
    while seen < 5 {
        for event in events.next().await.ok_or("the client is closed")? {
            seen += 1;
            println!("{:4} {}", event.severity, event.message);
            let alarm = event.condition.filter(|alarm| !alarm.acked && alarm.quality.is_good());
            if let Some(alarm) = alarm
                && let Err(error) = client.ack(&alarm, "seen").await
            {
                println!("     not acknowledged: {error}");
            }
        }
    }
    client.close().await;
    Ok(())
}
