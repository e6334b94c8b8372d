//! A [`NodeReport`] as Prometheus metrics. They are made when scraped, so they cost traffic nothing.

use std::fmt;

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, NoLabelSet, text},
    metrics::MetricType,
    registry::Registry,
};

use crate::admin::{Link, NodeReport, NodeState, PriorityReport};

pub(super) fn encode(report: NodeReport, left_out: u64) -> String {
    let labels = [("node", &report.name), ("type", &report.nf_type), ("plmn", &report.plmn)];
    let labels = labels.map(|(name, value)| (name.into(), escape(value).into()));
    let mut registry = Registry::with_prefix_and_labels("sbilab", labels.into_iter());
    registry.register_collector(Box::new(Scrape { report, left_out }));
    let mut out = String::new();
    // Writing to a string cannot fail.
    text::encode(&mut out, &registry).ok();
    out
}

fn escape(label: &str) -> String {
    label.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}

#[derive(Debug)]
struct Scrape {
    report: NodeReport,
    left_out: u64,
}

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        let Self { report, left_out } = self;
        let load = &report.load;
        let reduction = load.oci_sent.iter().map(|oci| oci.metric).max().unwrap_or(0);
        for (name, help, value) in [
            ("requests", "Requests received", report.requests),
            ("request_errors", "Requests answered with 400 or above", report.errors),
            ("diverted", "Requests sent elsewhere because of overload", load.diverted),
            ("throttled", "Requests not sent because of overload", load.throttled),
            ("binding_moves", "Bound resources that moved to another instance", report.binding_moves),
            ("flows_left_out", "Hops that were not recorded, or were dropped unread", *left_out),
        ] {
            out.encode_descriptor(name, help, None, MetricType::Counter)?
                .encode_counter::<NoLabelSet, _, u64>(&value, None)?;
        }
        for (name, help, value) in [
            ("up", "1 while the node serves", i64::from(report.state == NodeState::Up)),
            ("load_percent", "Measured load", load.load.into()),
            ("queued", "Requests waiting", load.queued as i64),
            ("overload_reduction_percent", "The reduction that the node's OCI asks for", reduction.into()),
        ] {
            out.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(&value)?;
        }
        let by_link =
            |count: fn(&Link) -> u64| report.links.iter().map(|link| (escape(&link.to), count(link))).collect();
        let by_priority = |count: fn(&PriorityReport) -> u64| {
            load.priorities.iter().map(|row| (row.priority.to_string(), count(row))).collect()
        };
        let families: [(_, _, _, Vec<(String, u64)>); 4] = [
            ("sent", "Requests sent", "to", by_link(|link| link.requests)),
            ("sent_errors", "Requests sent that failed", "to", by_link(|link| link.errors)),
            ("served", "Requests let through the queue", "priority", by_priority(|row| row.served)),
            ("shed", "Requests refused for overload", "priority", by_priority(|row| row.shed)),
        ];
        for (name, help, label, rows) in families {
            let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (key, value) in rows {
                family.encode_family(&[(label, key)])?.encode_counter::<NoLabelSet, _, u64>(&value, None)?;
            }
        }
        let mut stored = out.encode_descriptor("stored", "What the node keeps", None, MetricType::Gauge)?;
        for (kind, &count) in &report.counts {
            stored.encode_family(&[("kind", escape(kind))])?.encode_gauge(&(count as i64))?;
        }
        let mut buckets: Vec<_> = report.latency.buckets().map(|(bound, count)| (bound.as_secs_f64(), count)).collect();
        if let Some((bound, _)) = buckets.last_mut() {
            *bound = f64::MAX;
        }
        out.encode_descriptor("request_duration_seconds", "Arrival to answer", None, MetricType::Histogram)?
            .encode_histogram::<NoLabelSet>(report.latency.sum().as_secs_f64(), report.latency.count(), &buckets, None)
    }
}
