//! The same for Alarms and Events.

use serde_json::Value as Json;
use tagwire_opc::ae::*;

use crate::Vectors;
use crate::json::{FromJson, fields, get};

newtypes!(AreaListing);

structs! {
    EventServerStatus { started now last_update state major minor build vendor } .. EventServerStatus::default();
    ConditionState {
        state sub_condition definition severity description quality last_acked sub_condition_last_active
        last_active last_inactive acknowledger comment sub_conditions definitions severities descriptions
        attributes codes
    };
    Notification {
        changes state source time message kind category severity condition sub_condition quality
        ack_required active_time cookie attributes actor
    };
}

from_json! {
    AckRequest: |j| {
        let target = |n: usize| AckTarget {
            source: get(&j[2][n]),
            condition: get(&j[3][n]),
            active_time: get(&j[4][n]),
            cookie: get(&j[5][n]),
        };
        let targets = (0..j[2].as_array().unwrap().len()).map(target).collect();
        AckRequest { acknowledger: get(&j[0]), comment: get(&j[1]), targets }
    };
}

#[test]
fn recorded_calls() {
    let Some(mut vectors) = Vectors::load(&["ae"]) else { return };
    check! {
        vectors,
        IOPCEventServer: 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18;
        IOPCEventServer2: 19 20 21 22 23 24;
        IOPCEventSubscriptionMgt: 3 4 5 6 7 8 9 10;
        IOPCEventSubscriptionMgt2: 11 12;
        IOPCEventAreaBrowser: 3 4 5 6;
        IOPCEventSink: 3;
    }
    vectors.finish();
}
