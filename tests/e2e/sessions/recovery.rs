//! The recovery time in our NFs' bindings.

use sbilab_nfs::ue::Procedure::*;

use super::*;

#[tokio::test]
async fn the_members_of_a_set_give_one_recovery_time_in_their_bindings() {
    let lab = small_lab(json!({ "plmns": { "home": { "nodes": ["nrf", "amf1", "amf2", "smf1", "udm1"] } } })).await;
    for (number, amf) in [(1, "home-amf1"), (2, "home-amf2")] {
        let ue = Ue::new(&lab, number);
        ue.does(amf, ue.to(Register)).await;
        ue.does(amf, ue.to(Connect)).await;
    }
    let hops = lab.flows().await.unwrap();
    let time_from = |node: &str| {
        let requests = hops.iter().filter(|hop| hop.from == node).map(|hop| &hop.request);
        let responses = hops.iter().filter(|hop| hop.to == node).map(|hop| &hop.response);
        let binding = requests.chain(responses).find_map(|message| message.header("3gpp-sbi-binding")).unwrap();
        let time = binding.split_once("recoverytime=\"").and_then(|(_, rest)| rest.split_once('"'));
        time.unwrap_or_else(|| panic!("{node} gave {binding}")).0
    };
    assert_eq!(time_from("home-amf1"), time_from("home-amf2"));
    for node in ["home-smf1", "home-udm1"] {
        assert!(time_from(node).ends_with(" GMT"));
    }
}
