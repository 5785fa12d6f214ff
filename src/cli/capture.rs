//! Writes the frames of a trace as pcapng.
//!
//! Each face is an interface. Whatever its transport, a frame goes in as NDN over Ethernet, which dissectors know.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use crate::client::trace::Record;

const NDN_ETHERTYPE: [u8; 2] = [0x86, 0x24];
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

pub struct Capture<W: Write> {
    /// Writes into memory, so that `out` gets whole blocks and an interrupted capture is still a valid file.
    blocks: PcapNgWriter<Vec<u8>>,
    out: W,
    interfaces: HashMap<u32, u32>,
    lost: u64,
}

impl<W: Write> Capture<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let blocks = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        let mut capture = Self { blocks, out, interfaces: HashMap::new(), lost: 0 };
        capture.flush()?;
        Ok(capture)
    }

    /// Writes the record's frame, if it has one.
    pub fn add(&mut self, record: &Record) -> io::Result<()> {
        self.lost += record.lost;
        let (Some(frame), Some(face)) = (record.frame_bytes(), record.face) else { return Ok(()) };
        let (router, peer) = (address(0), address(face));
        let (to, from, direction) =
            if record.step != "sent" { (router, peer, INBOUND) } else { (peer, router, OUTBOUND) };
        let data = [&to[..], &from, &NDN_ETHERTYPE, &frame].concat();
        let mut comment = format!("{} {} {}", record.packet.as_deref().unwrap_or_default(), record.name, record.detail);
        if self.lost != 0 {
            comment += &format!(" (after {} steps that were left out)", std::mem::take(&mut self.lost));
        }
        let packet = EnhancedPacketBlock {
            interface_id: self.interface(face, record.remote.as_deref())?,
            timestamp: Duration::from_micros(record.unix_micros),
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![
                EnhancedPacketOption::Flags(direction),
                EnhancedPacketOption::Common(CommonOption::Comment(comment.into())),
            ],
        };
        self.blocks.write_pcapng_block(packet).map_err(io::Error::other)?;
        self.flush()
    }

    fn interface(&mut self, face: u32, remote: Option<&str>) -> io::Result<u32> {
        if let Some(known) = self.interfaces.get(&face) {
            return Ok(*known);
        }
        let mut interface = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
        interface.options.push(InterfaceDescriptionOption::IfName(format!("face {face}").into()));
        interface.options.extend(remote.map(|remote| InterfaceDescriptionOption::IfDescription(remote.into())));
        self.blocks.write_pcapng_block(interface).map_err(io::Error::other)?;
        let number = self.interfaces.len() as u32;
        self.interfaces.insert(face, number);
        Ok(number)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(&std::mem::take(self.blocks.get_mut()))?;
        self.out.flush()
    }
}

/// A locally administered address that ends in the face's id.
fn address(face: u32) -> [u8; 6] {
    let [a, b, c, d] = face.to_be_bytes();
    [0x02, 0, a, b, c, d]
}
