//! A document like that of an auction site: items with marked-up descriptions, people and bids.

use std::fmt::Write;

use fastrand::Rng;

use crate::words::words;

/// The share of all items that each region has, in hundredths.
const REGIONS: [(&str, u64); 6] = [
    ("africa", 3),
    ("asia", 9),
    ("australia", 10),
    ("europe", 28),
    ("namerica", 45),
    ("samerica", 5),
];

struct Auction {
    rng: Rng,
    xml: String,
}

/// About 22 MB at scale 1, as the clustering paper's document has.
pub fn auction(scale: f64, seed: u64) -> String {
    let (mut site, scaled) =
        (Auction { rng: Rng::with_seed(seed), xml: String::new() }, |count: u64| {
            (count as f64 * scale).ceil() as u64
        });
    site.element("site", |site| {
        site.element("regions", |site| {
            for (region, share) in REGIONS {
                site.element(region, |site| {
                    (0..scaled(4350 * share / 100)).for_each(|_| site.item())
                });
            }
        });
        site.element("categories", |site| {
            (0..scaled(200)).for_each(|_| site.element("category", Auction::description))
        });
        site.element("people", |site| (0..scaled(5100)).for_each(|_| site.person()));
        site.element("open_auctions", |site| {
            (0..scaled(2400)).for_each(|_| site.sale("open_auction", 10))
        });
        site.element("closed_auctions", |site| {
            (0..scaled(1950)).for_each(|_| site.sale("closed_auction", 0))
        });
    });
    site.xml
}

impl Auction {
    fn element(&mut self, name: &str, content: impl FnOnce(&mut Self)) {
        let _ = write!(self.xml, "<{name}>");
        content(self);
        let _ = write!(self.xml, "</{name}>");
    }

    fn words(&mut self, most: usize) {
        let count = self.rng.usize(1..=most);
        self.xml += &words(&mut self.rng, count);
    }

    fn fields(&mut self, names: &[&str]) {
        names.iter().for_each(|name| self.element(name, |site| site.words(3)));
    }

    fn references(&mut self, name: &str, most: u32) {
        for _ in 0..self.rng.u32(0..=most) {
            let _ = write!(self.xml, "<{name} ref=\"{name}{}\"/>", self.rng.u32(..5000));
        }
    }

    fn text(&mut self) {
        self.element("text", |site| {
            site.words(90);
            while site.rng.bool() {
                let name = ["bold", "emph", "keyword"][site.rng.usize(..3)];
                site.element(name, |site| site.words(12));
                site.words(60);
            }
        });
    }

    fn description(&mut self) {
        self.element("description", |site| site.prose(2));
    }

    fn prose(&mut self, levels: u32) {
        if levels == 0 || self.rng.u8(..10) < 7 {
            return self.text();
        }
        self.element("parlist", |site| {
            (0..site.rng.u32(2..=5))
                .for_each(|_| site.element("listitem", |site| site.prose(levels - 1)))
        });
    }

    fn item(&mut self) {
        self.element("item", |site| {
            site.fields(&["location", "quantity", "name", "payment"]);
            site.description();
            site.fields(&["shipping"]);
            site.references("incategory", 7);
            site.element("mailbox", |site| {
                while site.rng.bool() {
                    site.element("mail", |site| {
                        site.fields(&["from", "to", "date"]);
                        site.text();
                    });
                }
            });
        });
    }

    fn person(&mut self) {
        self.element("person", |site| {
            let known = site.rng.usize(2..=4);
            site.fields(&["name", "emailaddress", "phone", "homepage"][..known]);
            if site.rng.bool() {
                site.element("address", |site| {
                    site.fields(&["street", "city", "country", "zipcode"])
                });
            }
            site.element("profile", |site| site.references("interest", 4));
            site.element("watches", |site| site.references("watch", 4));
        });
    }

    fn sale(&mut self, name: &str, most_bids: u32) {
        self.element(name, |site| {
            site.fields(&["initial", "current", "quantity", "type"]);
            for _ in 0..site.rng.u32(0..=most_bids) {
                site.element("bidder", |site| site.fields(&["date", "time", "increase"]));
            }
            site.references("seller", 2);
            site.element("annotation", Self::description);
        });
    }
}
