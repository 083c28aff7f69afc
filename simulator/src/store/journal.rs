//! The file that carries commits across a restart, one JSON line each.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use super::{Changes, Content, Key, Object};
use crate::types::Row;

/// An object without its rows, how many chunks it keeps of its last version, and the chunks after them.
type Entry = (Key, Option<Object>, usize, Vec<Vec<Row>>);

pub struct Journal(File);

impl Journal {
    pub fn replay(directory: &Path, objects: &mut BTreeMap<Key, Arc<Object>>) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        let mut file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .open(directory.join("journal.jsonl"))?;
        let mut lines = Vec::new();
        file.read_to_end(&mut lines)?;
        // A kill can leave half a line, which is a commit that was never acknowledged.
        let whole = lines
            .iter()
            .rposition(|byte| *byte == b'\n')
            .map_or(0, |end| end + 1);
        file.set_len(whole as u64)?;

        for commit in
            serde_json::Deserializer::from_slice(&lines[..whole]).into_iter::<Vec<Entry>>()
        {
            for (key, object, kept, added) in commit? {
                let previous = objects.remove(&key);
                let Some(mut object) = object else { continue };
                if let Content::Table(table) = &mut object.content {
                    let kept = chunks(previous.as_ref()).iter().take(kept).cloned();
                    table.chunks = kept.chain(added.into_iter().map(Arc::new)).collect();
                }
                objects.insert(key, Arc::new(object));
            }
        }
        for object in objects.values_mut() {
            if let Content::Table(table) = &mut Arc::make_mut(object).content {
                // Adding the rows again rebuilds the indexes, and in the same chunks.
                table
                    .take_rows()
                    .try_for_each(|row| table.push(row))
                    .map_err(|_| io::Error::other("the journal holds a duplicate key"))?;
            }
        }
        Ok(Self(file))
    }

    pub fn append(
        &mut self,
        changes: &Changes,
        committed: &BTreeMap<Key, Arc<Object>>,
    ) -> io::Result<()> {
        let mut entries = Vec::new();
        for (key, object) in changes.iter().filter(|(key, _)| key.database != "tempdb") {
            let (old, new) = (chunks(committed.get(key)), chunks(object.as_ref()));
            let kept = old
                .iter()
                .zip(new)
                .take_while(|(old, new)| Arc::ptr_eq(old, new))
                .count();
            let added: Vec<&Vec<Row>> = new[kept..].iter().map(Arc::as_ref).collect();
            entries.push((key, object.as_deref(), kept, added));
        }
        if entries.is_empty() {
            return Ok(());
        }
        let mut line = serde_json::to_vec(&entries)?;
        line.push(b'\n');
        self.0.write_all(&line)
    }
}

fn chunks(object: Option<&Arc<Object>>) -> &[Arc<Vec<Row>>] {
    object
        .and_then(|object| object.table())
        .map_or(&[], |table| &table.chunks)
}
