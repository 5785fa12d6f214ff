//! `--report DIR`: one page with all figures, each figure again as an SVG file, and the data as CSV
//! and JSON. A report replaces an earlier one in its folder, and never any other file.

mod axis;
mod bars;
mod figures;
mod legend;
mod lines;
mod map;
mod page;
mod plan;
mod svg;

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use hashbrown::HashSet;

use self::page::{Page, Section};
use super::results::{Detail, Sheet, by_scenario};
use super::{FileError, Metric, Row, Scenario};

const PAGE: &str = "index.html";
const JSON: &str = "results.json";
const PLOTS: &str = "plots";
const SHEETS: [(&str, Option<Detail>); 6] = [
    ("results.csv", None),
    ("routers.csv", Some(Detail::Routers)),
    ("links.csv", Some(Detail::Links)),
    ("slices.csv", Some(Detail::Slices)),
    ("ranks.csv", Some(Detail::Ranks)),
    ("seeds.csv", Some(Detail::Seeds)),
];

/// Where the results come from.
pub(crate) struct Origin {
    /// Such as "Simulated".
    pub method: String,
    /// What a reader must know to trust them.
    pub notes: Vec<String>,
}

/// A folder that is ready for a report.
pub(crate) struct Report {
    folder: PathBuf,
}

impl Report {
    /// Finds any fault with the folder now, rather than after a long run.
    pub fn prepare(folder: &Path) -> Result<Self, FileError> {
        let ours = earlier_files(folder);
        let files = [PAGE, JSON].into_iter().chain(SHEETS.map(|(name, _)| name)).filter(|name| !ours.contains(*name));
        if let Some(path) = files.map(|name| folder.join(name)).find(|path| path.symlink_metadata().is_ok()) {
            return Err(FileError::new(path.display(), "a report would overwrite this file; choose another folder"));
        }
        let probe = folder.join(PLOTS).join(format!(".{}", std::process::id()));
        fs::create_dir_all(folder.join(PLOTS))
            .and_then(|()| fs::File::create_new(&probe))
            .and_then(|_| fs::remove_file(&probe))
            .map_err(|error| cannot_write(folder, &error))?;
        Ok(Self { folder: folder.to_owned() })
    }

    /// `rows` has one for each experiment of `scenarios`. Without `metrics`, each scenario shows its
    /// usual ones. Gives the page's path.
    pub fn write(
        &self,
        origin: &Origin,
        scenarios: &[Scenario],
        rows: &[Row],
        metrics: &[Metric],
    ) -> Result<PathBuf, FileError> {
        let mut sections = sections(scenarios, rows, metrics);
        let mut names = self.clear().map_err(|error| cannot_write(&self.folder, &error))?;
        let mut plots = Vec::new();
        for figure in sections.iter_mut().flat_map(|section| &mut section.galleries).flat_map(|all| &mut all.figures) {
            figure.name = format!("{PLOTS}/{}", file_name(&figure.name, &mut names));
            plots.push((figure.name.clone(), figure.svg.clone().into_bytes()));
        }
        let has = |detail| rows.iter().any(|row| !row.measures.parts(detail).is_empty());
        let sheets = SHEETS.into_iter().filter(|(_, detail)| detail.is_none_or(has));
        let mut data: Vec<_> =
            sheets.map(|(name, detail)| (name.to_owned(), Sheet::new(rows, detail).full_csv())).collect();
        data.push((JSON.to_owned(), serde_json::to_vec(rows).expect("rows have only text keys")));
        let page =
            Page { origin, sections: &sections, downloads: data.iter().map(|(name, _)| name.as_str()).collect() };
        // The page goes first, since it marks the other files as a report's.
        for (name, bytes) in [(PAGE.to_owned(), page.to_string().into_bytes())].iter().chain(&data).chain(&plots) {
            let path = self.folder.join(name);
            fs::write(&path, bytes).map_err(|error| cannot_write(&path, &error))?;
        }
        Ok(self.folder.join(PAGE))
    }

    /// Removes an earlier report's plots and sheets. Gives the names of the other files among the plots.
    fn clear(&self) -> io::Result<HashSet<String>> {
        let ours = earlier_files(&self.folder);
        let sheets = SHEETS.iter().filter(|(name, _)| ours.contains(*name)).map(|(name, _)| self.folder.join(name));
        sheets.filter(|path| path.is_file()).try_for_each(fs::remove_file)?;
        let mut others = HashSet::new();
        for entry in fs::read_dir(self.folder.join(PLOTS))? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if ours.contains(&format!("{PLOTS}/{name}")) {
                fs::remove_file(entry.path())?;
            } else {
                others.insert(name);
            }
        }
        Ok(others)
    }
}

fn sections<'a>(scenarios: &'a [Scenario], rows: &'a [Row], wanted: &[Metric]) -> Vec<Section<'a>> {
    let section = |(scenario, rows): (&'a Scenario, &'a [Row])| {
        let mut metrics = wanted.to_vec();
        if metrics.is_empty() {
            metrics = Metric::headline(scenario, rows);
            // The simulator's speed depends on the machine, and would make two reports of one run differ.
            metrics.retain(|&metric| metric != Metric::RequestsPerSecond);
        }
        Section { scenario, rows, galleries: figures::galleries(scenario, rows, &metrics), metrics }
    };
    by_scenario(scenarios, rows).map(section).collect()
}

/// A name of ASCII letters, digits and hyphens that is not yet `taken`.
fn file_name(words: &str, taken: &mut HashSet<String>) -> String {
    let words = words.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut stem = words.collect::<Vec<_>>().join("-").to_lowercase();
    stem.truncate(120);
    let mut names = [format!("{stem}.svg")].into_iter().chain((2_u64..).map(|number| format!("{stem}-{number}.svg")));
    names.find(|name| taken.insert(name.clone())).unwrap_or_default()
}

/// The page of an earlier report, and all that it links to.
fn earlier_files(folder: &Path) -> HashSet<String> {
    let page = Some(folder.join(PAGE)).filter(|page| is_report_page(page)).and_then(|page| fs::read(page).ok());
    let Some(page) = page.as_deref().map(String::from_utf8_lossy) else { return HashSet::new() };
    let links = page.split("<a href=\"").skip(1).filter_map(|rest| Some(rest.split_once('"')?.0));
    links.chain([PAGE]).map(String::from).collect()
}

fn is_report_page(page: &Path) -> bool {
    let mut start = Vec::new();
    let read = page.is_file() && fs::File::open(page).and_then(|file| file.take(100).read_to_end(&mut start)).is_ok();
    read && String::from_utf8_lossy(&start).contains(page::MARK)
}

fn cannot_write(path: &Path, error: &io::Error) -> FileError {
    FileError::new(path.display(), format!("cannot write the report: {error}"))
}
