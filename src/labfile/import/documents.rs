//! Subscribers as the documents of another core's database.

use hashlink::LinkedHashMap;
use sbi_common::ids::Supi;
use serde_json::Value;

use super::{
    bson,
    draft::{Draft, Fault, Import},
    fields, free5gc, open5gs, shell,
};
use crate::labfile::subscribers::parse_imsi;

const OPEN5GS_ID: &str = "/imsi";
const FREE5GC_IDS: [&str; 3] = ["/ueId", "/ueid", "/supi"];

/// JSON in any arrangement, or what MongoDB's shell prints.
pub(super) fn read_text(text: &str, import: &mut Import<'_>) -> Result<(), Fault> {
    import.terms = ("the document on line", "fields");
    let mut merged = Merged::default();
    let mut documents = shell::Documents::new(text);
    while let Some((line, document)) = documents.next()? {
        for subscriber in unwrapped(document) {
            merged.add(line, subscriber, import).map_err(|cause| Fault::at(line, cause))?;
        }
    }
    merged.finish(import).map_err(|(line, cause)| Fault::at(line, cause))
}

/// The items of a document such as `{"subscribers": [...]}`, or else the document itself.
fn unwrapped(mut document: Value) -> Vec<Value> {
    if !is_subscriber(&document) {
        let mut lists = fields::members(&mut document, "").filter_map(|(_, member)| member.as_array_mut());
        if let Some(list) = lists.find(|list| list.first().is_some_and(is_subscriber)) {
            return std::mem::take(list);
        }
    }
    vec![document]
}

/// What `mongodump` writes: a collection, or an archive of several.
pub(super) fn read_dump(bytes: &[u8], import: &mut Import<'_>) -> Result<(), Fault> {
    import.terms = ("document", "fields");
    let in_document = |(number, cause): (usize, String)| Fault::whole(format!("document {number}: {cause}"));
    let mut merged = Merged::default();
    for (document, number) in bson::documents(bytes).zip(1..) {
        let document = document.ok_or_else(|| in_document((number, "it is cut off or damaged".to_owned())))?;
        // An archive also has its own headers, and the accounts of the web interface.
        if is_subscriber(&document) {
            merged.add(number, document, import).map_err(|cause| in_document((number, cause)))?;
        }
    }
    merged.finish(import).map_err(in_document)
}

fn is_subscriber(document: &Value) -> bool {
    FREE5GC_IDS.into_iter().chain([OPEN5GS_ID]).any(|id| document.pointer(id).is_some())
}

/// free5GC's subscribers, each with the place of its first document. One may have several, in any order.
#[derive(Default)]
struct Merged(LinkedHashMap<Supi, (usize, Draft)>);

impl Merged {
    fn add(&mut self, place: usize, mut document: Value, import: &mut Import<'_>) -> Result<(), String> {
        if let Some(imsi) = fields::take(&mut document, OPEN5GS_ID) {
            let imsi = parse_imsi(&imsi, Some(import.plmn))?;
            let mut draft = Draft::default();
            open5gs::fill(&mut draft, &mut document)?;
            import.add(place, imsi, draft)?;
        } else {
            let imsi = FREE5GC_IDS.into_iter().find_map(|id| fields::take(&mut document, id));
            let imsi = imsi.ok_or("this document has neither Open5GS's `imsi` nor free5GC's `ueId`")?;
            let imsi = parse_imsi(&imsi, Some(import.plmn))?;
            let (_, draft) = self.0.entry(imsi).or_insert_with(|| (place, Draft::default()));
            free5gc::fill(draft, &mut document)?;
        }
        fields::name_the_rest(&document, import);
        Ok(())
    }

    fn finish(self, import: &mut Import<'_>) -> Result<(), (usize, String)> {
        for (imsi, (place, draft)) in self.0 {
            import.add(place, imsi, draft).map_err(|cause| (place, cause))?;
        }
        Ok(())
    }
}
