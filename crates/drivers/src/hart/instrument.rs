//! The commands that read and write one instrument.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value, VarType};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::Hart;
use super::codes::{
    BUSY, COMMUNICATION_ERROR, CONFIGURATION_CHANGED, DELAYED, DELAYED_CONFLICT, DELAYED_DEAD,
};
use super::frame::{Address, Reply, UniqueId, from_latin_1, pack, to_latin_1};
use super::items::{Field, IDENTITY, RANGE, Scales, TAG_AND_DESCRIPTOR, VARIABLES};
use super::session::Channel;
use crate::device::{Failure, Link};

const WRITE_MESSAGE: u8 = 17;
const WRITE_TAG_AND_DESCRIPTOR: u8 = 18;
const WRITE_LONG_TAG: u8 = 22;
const CAPABILITIES: u8 = 74;
const SUB_DEVICE: u8 = 84;

/// The flag for a changed configuration stays set, so it shows only the first change.
const RANGE_AGE: Duration = Duration::from_secs(60);

const MOST_SILENT: u32 = 8;

/// What is kept of an instrument between reads.
#[derive(Clone, Copy, Default)]
pub(super) struct Known {
    /// Forgotten when it falls silent, since it may have been replaced.
    id: Option<UniqueId>,
    pub scales: Scales,
    /// When the range was read, and the flag for a changed configuration then.
    range_read: Option<(Instant, u8)>,
    /// For a sub-device that is silent: when to try it again.
    not_before: Option<Instant>,
}

pub(super) struct Instrument<'a> {
    pub hart: &'a Hart,
    pub link: &'a Link,
    pub sub_device: Option<UniqueId>,
    pub attempts: u32,
}

impl Instrument<'_> {
    fn known<T>(&self, access: impl FnOnce(&mut Known) -> T) -> T {
        access(self.hart.known.lock().entry(self.sub_device).or_default())
    }

    /// A delayed response is collected by sending the same request again in the same session, which the
    /// device does not act on.
    async fn send(
        &self,
        channel: &mut Channel,
        address: Address,
        command: u8,
        data: &[u8],
    ) -> Result<Reply, Failure> {
        let (Hart { settings, channel: this, .. }, limit) = (self.hart, self.link.policy().timeout);
        let (frame, began) = (address.frame(command, data), Instant::now());
        channel.open(this, &settings.endpoint, self.link).await?;
        loop {
            let answer = channel.pass(&frame, self.link).await?;
            let reply = address.reply(command, &answer).map_err(|flaw| {
                Failure::Unanswered(format!("the answer makes no sense: {flaw}"))
            })?;
            return match reply.code {
                code if DELAYED.contains(&code) && began.elapsed() < limit => {
                    sleep(limit / 10).await;
                    continue;
                }
                code if DELAYED.contains(&code) => Err(Failure::Unanswered(format!(
                    "its delayed response took longer than {limit:?}"
                ))),
                DELAYED_DEAD => Err(Failure::Unanswered(
                    "the instrument does not answer the multiplexer".into(),
                )),
                BUSY | DELAYED_CONFLICT => Err(Failure::Busy),
                code @ COMMUNICATION_ERROR.. => Err(Failure::Unanswered(format!(
                    "the instrument reports a communication error ({code:#04X})"
                ))),
                _ => Ok(reply),
            };
        }
    }

    async fn address(&self, channel: &mut Channel) -> Result<Address, Failure> {
        match (self.sub_device.or(self.known(|known| known.id)), self.hart.settings.address) {
            (Some(id), _) | (None, Address::Unique(id)) => Ok(Address::Unique(id)),
            (None, polling) => {
                let identity = self.send(channel, polling, IDENTITY, &[]).await.map_err(unsent)?;
                let id = identity.own_id().ok_or_else(|| {
                    Failure::Unsent(format!(
                        "the instrument gives no identity (response code {})",
                        identity.code
                    ))
                })?;
                self.known(|known| known.id = Some(id));
                Ok(Address::Unique(id))
            }
        }
    }

    async fn command(
        &self,
        channel: &mut Channel,
        command: u8,
        data: &[u8],
    ) -> Result<Reply, Failure> {
        let address = self.address(channel).await?;
        let result = self.send(channel, address, command, data).await;
        match &result {
            Ok(reply) if reply.error().is_some() => {
                self.link.note_refusal(format!("command {command}: response code {}", reply.code))
            }
            Err(Failure::Unsent(_) | Failure::Unanswered(_)) => {
                self.known(|known| (known.id, known.range_read) = (None, None))
            }
            _ => {}
        }
        match result {
            // Some instruments ignore the commands that they lack.
            Err(Failure::Unanswered(_)) if self.sub_device.is_some() || command == CAPABILITIES => {
                Err(Failure::PartSilent)
            }
            result => result,
        }
    }

    async fn ask(&self, command: u8, data: &[u8]) -> Result<Reply, Failure> {
        self.link
            .ask_up_to(self.attempts, || async {
                self.command(&mut *self.hart.channel.for_poll().await, command, data).await
            })
            .await
    }

    /// `silent` counts the sub-devices that this scan has waited for in vain.
    pub async fn read(mut self, fields: &[Field], silent: &mut u32) -> Vec<Sample> {
        let (not_before, policy) = (self.known(|known| known.not_before), self.link.policy());
        // The sound ones wait meanwhile, so a scan tries one that is known to be silent, and finds only a few.
        if not_before.is_some_and(|time| *silent > 0 || Instant::now() < time)
            || *silent >= MOST_SILENT
        {
            return vec![Failure::PartSilent.sample(); fields.len()];
        }
        if not_before.is_some() || *silent > 0 {
            self.attempts = 1;
        }
        let result = self.try_to_read(fields).await;
        if let (Some(id), Ok(_) | Err(Failure::PartSilent)) = (self.sub_device, &result) {
            let rest = if policy.demote_after > 0 { policy.demote_for } else { policy.timeout };
            self.known(|known| known.not_before = result.is_err().then(|| Instant::now() + rest));
            *silent += u32::from(result.is_err());
            if result.is_err() != not_before.is_some() {
                match result {
                    Ok(_) => info!(source = self.link.name(), "the sub-device {id} answers again"),
                    Err(_) => warn!(
                        source = self.link.name(),
                        "the sub-device {id} is lost, and its items are bad"
                    ),
                }
                self.link.rescan();
            }
        }
        result.unwrap_or_else(|failure| vec![failure.sample(); fields.len()])
    }

    async fn try_to_read(&self, fields: &[Field]) -> Result<Vec<Sample>, Failure> {
        let mut commands: BTreeSet<u8> =
            fields.iter().filter_map(|field| field.command()).collect();
        if commands.is_empty() {
            commands.insert(IDENTITY);
        }
        let mut replies = BTreeMap::new();
        for command in commands {
            replies.insert(command, (self.ask(command, &[]).await?, Timestamp::now()));
        }
        if let Some((variables, _)) =
            replies.get(&VARIABLES).filter(|(reply, _)| reply.error().is_none())
        {
            self.learn_scales(variables, replies.get(&RANGE).map(|(range, _)| range.clone()))
                .await?;
        }
        let mut samples = Vec::new();
        for field in fields {
            let reply =
                field.command().map_or(replies.values().next(), |command| replies.get(&command));
            samples.push(match reply {
                _ if *field == Field::SubDevices => {
                    let names = self
                        .sub_devices()
                        .await?
                        .into_iter()
                        .map(|(id, tag)| format!("{id} {tag}").as_str().into());
                    Sample::good(Value::list(VarType::BSTR, names.collect()), Timestamp::now())
                }
                Some((reply, time)) => {
                    let refused = field
                        .command()
                        .and(reply.error())
                        .map(|(quality, _)| (Value::Empty, quality));
                    let (value, quality) = refused
                        .or_else(|| field.value(reply))
                        .unwrap_or((Value::Empty, Quality::CONFIG_ERROR));
                    Sample { quality, ..Sample::good(value, *time) }
                }
                None => Sample::default(),
            });
        }
        Ok(samples)
    }

    async fn learn_scales(&self, variables: &Reply, range: Option<Reply>) -> Result<(), Failure> {
        let (before, units, flag) = (
            self.known(|known| *known),
            variables.units(),
            variables.status & CONFIGURATION_CHANGED,
        );
        let is_fresh = units == before.scales.units
            && before
                .range_read
                .is_some_and(|(time, then)| then == flag && time.elapsed() < RANGE_AGE);
        let range = match range {
            Some(range) => range,
            None if is_fresh => return Ok(()),
            None => self.ask(RANGE, &[]).await?,
        };
        let scales = Scales { units, range: range.range().filter(|_| range.error().is_none()) };
        self.known(|known| {
            (known.scales, known.range_read) = (scales, Some((Instant::now(), flag)))
        });
        if scales != before.scales {
            self.link.note_descriptions();
        }
        Ok(())
    }

    /// Each one's unique id and long tag. None, unless it is a multiplexer.
    pub async fn sub_devices(&self) -> Result<Vec<(UniqueId, String)>, Failure> {
        let count = match self.ask(CAPABILITIES, &[]).await {
            Ok(reply) => {
                reply.bytes(3).filter(|_| reply.error().is_none()).map_or(0, u16::from_be_bytes)
            }
            Err(Failure::PartSilent) => 0,
            Err(failure) => return Err(failure),
        };
        // The count should include the multiplexer, which is number 0, but not all count it.
        let mut found = Vec::new();
        for index in 1..=count {
            let reply = self.ask(SUB_DEVICE, &index.to_be_bytes()).await?;
            let id = reply.unique_id(6, 8).filter(|_| reply.error().is_none());
            found.extend(id.zip(reply.data.get(12..44).map(from_latin_1)));
        }
        Ok(found)
    }

    pub async fn write(
        &self,
        channel: &mut Channel,
        field: Field,
        value: &Value,
    ) -> Result<Hresult, Failure> {
        let Value::String(text) = value else { return Ok(Hresult::OPC_E_BADTYPE) };
        let (command, at, bytes) = match field {
            Field::Message => (WRITE_MESSAGE, 0, pack(text, 32)),
            Field::LongTag => (WRITE_LONG_TAG, 0, to_latin_1(text, 32)),
            Field::Tag => (WRITE_TAG_AND_DESCRIPTOR, 0, pack(text, 8)),
            Field::Descriptor => (WRITE_TAG_AND_DESCRIPTOR, 6, pack(text, 16)),
            _ => return Ok(Hresult::OPC_E_BADRIGHTS),
        };
        let Some(mut data) = bytes else { return Ok(Hresult::OPC_E_RANGE) };
        // One command writes the tag, the descriptor and a date.
        if command == WRITE_TAG_AND_DESCRIPTOR {
            let old = self
                .link
                .tell(self.command(channel, TAG_AND_DESCRIPTOR, &[]))
                .await
                .map_err(unsent)?;
            let Some(mut all) = old.bytes::<21>(0).filter(|_| old.error().is_none()) else {
                return Ok(Hresult::TAGWIRE_E_NOT_WRITTEN);
            };
            all[at..][..data.len()].copy_from_slice(&data);
            data = all.into();
        }
        Ok(self.link.tell(self.command(channel, command, &data)).await?.write_code())
    }
}

/// For a request that comes before the one that matters.
fn unsent(failure: Failure) -> Failure {
    match failure {
        Failure::Unanswered(reason) => Failure::Unsent(reason),
        Failure::PartSilent => Failure::Withheld(Quality::COMM_FAILURE),
        failure => failure,
    }
}
