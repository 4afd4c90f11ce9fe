//! The rule files that are built in, and which of them fits a file.

use crate::element::local_name;

/// The rules for a well-known format, which move only what the format allows to move.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Preset {
    /// What `--preset` calls it.
    pub name: &'static str,
    /// The rule file.
    pub text: &'static str,
}

impl Preset {
    /// All presets.
    pub const ALL: [Self; 7] = [
        Self { name: "android", text: include_str!("../presets/android.rules") },
        Self { name: "maven", text: include_str!("../presets/maven.rules") },
        Self { name: "msbuild", text: include_str!("../presets/msbuild.rules") },
        Self { name: "plist", text: include_str!("../presets/plist.rules") },
        Self { name: "qt", text: include_str!("../presets/qt.rules") },
        Self { name: "resx", text: include_str!("../presets/resx.rules") },
        Self { name: "xliff", text: include_str!("../presets/xliff.rules") },
    ];

    /// The preset of this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|preset| preset.name.eq_ignore_ascii_case(name.trim()))
    }

    /// The preset for the file at `path`, whose root has this name and this start tag.
    pub fn of_file(path: &str, root: &[u8], root_tag: &[u8]) -> Option<Self> {
        let (path, tag) = (path.to_ascii_lowercase(), String::from_utf8_lossy(root_tag));
        let ends_in = |endings: &[&str]| endings.iter().any(|ending| path.ends_with(ending));
        Self::named(match local_name(root) {
            b"project" if ends_in(&["pom.xml", ".pom"]) || tag.contains("maven.apache.org/POM") => {
                "maven"
            }
            b"Project" if ends_in(&["proj", ".props", ".targets", ".projitems", ".filters"]) => {
                "msbuild"
            }
            b"root" if ends_in(&[".resx", ".resw"]) => "resx",
            b"plist" | b"dict" => "plist",
            b"array" if ends_in(&[".plist"]) => "plist",
            b"xliff" => "xliff",
            b"TS" | b"RCC" => "qt",
            b"ui" if ends_in(&[".ui"]) => "qt",
            b"resources" => "android",
            _ if tag.contains("schemas.android.com") => "android",
            _ => return None,
        })
    }

    /// What the preset is for, which is the first line of its file.
    pub fn summary(self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
