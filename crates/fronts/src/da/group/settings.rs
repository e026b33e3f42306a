//! A group's own settings.

use async_trait::async_trait;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use tagwire_dcom::com::Pointer;
use tagwire_dcom::{Guid, Outcome, ok, reply};
use tagwire_engine::Rate;
use tagwire_model::{Hresult, Text};
use tagwire_opc::da::{IOPCGroupStateMgt, IOPCGroupStateMgt2};

use super::{Group, GroupObject};

/// A keep-alive that is more frequent only makes traffic.
const SHORTEST_KEEP_ALIVE: u32 = 100;

/// The settings that are not its subscription's.
#[derive(Clone, Copy)]
pub struct Settings {
    pub client_handle: u32,
    pub time_bias: i32,
    pub locale: u32,
    /// In ms; 0 for none.
    pub keep_alive: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { client_handle: 0, time_bias: host_time_bias(), locale: 0, keep_alive: 0 }
    }
}

/// The rate that a request gets, and the code that says whether they differ.
pub fn revise(requested: u32) -> (Hresult, Rate) {
    let rate = Rate::at_least(requested);
    (if rate.ms() == requested { Hresult::S_OK } else { Hresult::OPC_S_UNSUPPORTEDRATE }, rate)
}

pub fn checked_deadband(percent: f32) -> Result<f32, Hresult> {
    (0.0..=100.0).contains(&percent).then_some(percent).ok_or(Hresult::E_INVALIDARG)
}

/// The minutes from the host's standard time to UTC.
pub fn host_time_bias() -> i32 {
    time_bias(&TimeZone::system(), Timestamp::now())
}

/// Whichever hemisphere the zone is in, one of the seasons has no daylight saving.
fn time_bias(zone: &TimeZone, now: Timestamp) -> i32 {
    let seasons =
        (0..4).filter_map(|n| now.checked_add(SignedDuration::from_hours(n * 91 * 24)).ok());
    -seasons.map(|time| zone.to_offset(time).seconds()).min().unwrap_or(0) / 60
}

#[async_trait]
impl IOPCGroupStateMgt for GroupObject {
    async fn state(&self) -> Outcome<(u32, bool, Text, i32, f32, u32, u32, u32)> {
        let public = self.group.lock()?.public.clone();
        let name =
            public.map_or_else(|| self.session.name_of(self.handle), |name| Ok(name.into()))?;
        let state = self.group.lock()?;
        let (Settings { client_handle, time_bias, locale, .. }, items) =
            (state.settings, &state.subscription);
        ok((
            items.rate().ms(),
            items.is_active(),
            name,
            time_bias,
            items.deadband(),
            locale,
            client_handle,
            self.handle,
        ))
    }

    async fn set_state(
        &self,
        rate: Option<u32>,
        active: Option<bool>,
        time_bias: Option<i32>,
        deadband: Option<f32>,
        locale: Option<u32>,
        client_handle: Option<u32>,
    ) -> Outcome<u32> {
        let mut state = self.group.lock()?;
        let deadband = deadband.map(checked_deadband).transpose()?;
        state.settings = Settings {
            client_handle: client_handle.unwrap_or(state.settings.client_handle),
            time_bias: time_bias.unwrap_or(state.settings.time_bias),
            locale: locale.unwrap_or(state.settings.locale),
            ..state.settings
        };
        let items = &mut state.subscription;
        let (code, rate) = rate.map_or((Hresult::S_OK, items.rate()), revise);
        if rate != items.rate() {
            items.set_rate(rate);
        }
        if let Some(deadband) = deadband {
            items.set_deadband(deadband);
        }
        if let Some(active) = active {
            items.set_active(active);
        }
        state.pace_keep_alives();
        reply(code, rate.ms())
    }

    async fn set_name(&self, name: String) -> Outcome<()> {
        self.group.lock()?.private()?;
        ok(self.session.rename(self.handle, &name)?)
    }

    async fn clone_group(&self, name: String, iid: Guid) -> Outcome<Pointer> {
        let (copy, members, tunings) = {
            let state = self.group.lock()?;
            let items = &state.subscription;
            let members: Vec<_> = items.members().map(|(_, member)| Ok(member.clone())).collect();
            let tunings: Vec<_> =
                items.members().filter_map(|(handle, _)| items.tuning(handle).ok()).collect();
            (
                Group::new(self.client(), state.settings, items.rate(), items.deadband(), false),
                members,
                tunings,
            )
        };
        let handles = copy.add(members)?.into_iter().collect::<Result<Vec<_>, _>>()?;
        copy.lock()?.subscription.tune(&handles, |n, _, tuning| {
            *tuning = tunings[n];
            Hresult::S_OK
        });
        ok(self.session.add(&name, copy, iid)?.1)
    }
}

#[async_trait]
impl IOPCGroupStateMgt2 for GroupObject {
    async fn set_keep_alive(&self, asked: u32) -> Outcome<u32> {
        let period =
            if asked == 0 { 0 } else { Rate::at_least(asked.max(SHORTEST_KEEP_ALIVE)).ms() };
        let mut state = self.group.lock()?;
        state.settings.keep_alive = period;
        state.pace_keep_alives();
        reply(if period == asked { Hresult::S_OK } else { Hresult::OPC_S_UNSUPPORTEDRATE }, period)
    }

    async fn keep_alive(&self) -> Outcome<u32> {
        ok(self.group.lock()?.settings.keep_alive)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bias_ignores_daylight_saving() {
        let zones = [
            ("CET-1CEST,M3.5.0,M10.5.0/3", -60),
            ("EST5EDT,M3.2.0,M11.1.0", 300),
            ("ACST-9:30ACDT,M10.1.0,M4.1.0/3", -570),
        ];
        for (rule, bias) in zones {
            for now in ["2026-01-15T00:00:00Z", "2026-07-15T00:00:00Z"] {
                let zone = TimeZone::posix(rule).unwrap();
                assert_eq!(time_bias(&zone, now.parse().unwrap()), bias, "{rule} at {now}");
            }
        }
    }
}
