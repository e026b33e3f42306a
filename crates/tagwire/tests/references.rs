//! What the calling side holds of a server's objects, it gives back.
#![allow(clippy::unwrap_used)]

#[expect(dead_code, reason = "this test needs only the server")]
mod running;

use tagwire_dcom::com::standard::IUNKNOWN;
use tagwire_model::{Hresult, Secret};
use tagwire_opc::da::IOPCServer;
use tagwire_remote::{Bare, Options};

#[tokio::test]
async fn an_unused_object_is_released_after_a_second_activation_has_come_and_gone() {
    let running = running::Running::start(0, "", 0);
    let account = Some((running::USER.into(), Secret::new(running::PASSWORD)));
    let bare =
        Bare::find(&running.url().parse().unwrap(), &Options { account, ..Options::default() })
            .await
            .unwrap();
    let server =
        bare.activate(bare.clsid()).await.unwrap().query::<dyn IOPCServer>().await.unwrap();
    drop(bare.activate(bare.clsid()).await.unwrap());
    bare.released().await;

    let handle =
        server.add_group("G".into(), false, 1000, 0, None, None, 0, IUNKNOWN).await.unwrap().out.0;
    bare.released().await;
    assert_eq!(server.remove_group(handle, false).await.unwrap().code, Hresult::S_OK);
}
