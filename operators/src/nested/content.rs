//! Reading one element of a row. Inference and building both do it here, and so agree.

use std::borrow::Cow;

use slicesort_xml::{ContentSpacing, Spacing, XmlWriter};

use crate::events::{AttributeKind, Event, EventName, Events};

/// An attribute or a child element, as [`read_element`] hands it on.
pub(super) enum ElementPart<'a, 'e> {
    Attribute {
        name: u32,
        value: &'a [u8],
    },
    /// A child element. Its receiver must read `events` to the child's end.
    Child {
        name: u32,
        line: u64,
        events: &'e mut Events<'a>,
    },
}

/// What [`read_element`] has seen of an element's text and children.
pub(super) struct ElementContent<'a> {
    /// The element's events, from its attributes on.
    events: Events<'a>,
    first_text: &'a [u8],
    text_pieces: usize,
    has_nil_attribute: bool,
    pub has_child: bool,
    /// Some text is more than white space.
    pub has_text: bool,
    /// Text follows a child element. Spaces alone between two children count as text.
    pub is_interleaved: bool,
}

/// Reads the element that was opened last, to its end, and hands each of its parts to `take`.
#[inline(always)]
pub(super) fn read_element<'a, E>(
    events: &mut Events<'a>,
    mut take: impl FnMut(ElementPart<'a, '_>) -> Result<(), E>,
) -> Result<ElementContent<'a>, E> {
    let mut content = ElementContent {
        events: *events,
        first_text: &[],
        text_pieces: 0,
        has_nil_attribute: false,
        has_child: false,
        has_text: false,
        is_interleaved: false,
    };
    let mut spacing = ContentSpacing::default();
    loop {
        match events.next() {
            Some(indent @ Event::Indent(_)) => {
                content.add_piece(indent.text().unwrap_or_default());
                spacing.add_text(Spacing::LineBreak);
            }
            Some(Event::LAYOUT) => spacing.add_text(Spacing::LineBreak),
            Some(Event::Text(text)) => {
                content.add_piece(text);
                match Spacing::of_text(text) {
                    Spacing::Words => {
                        content.has_text = true;
                        content.is_interleaved |= content.has_child;
                    }
                    white_space => spacing.add_text(white_space),
                }
            }
            Some(Event::Open { name, line }) => {
                content.is_interleaved |= spacing.is_gap_text(true);
                spacing.add_element();
                content.has_child = true;
                take(ElementPart::Child { name, line, events })?;
            }
            Some(Event::Attribute { name, kind: AttributeKind::Data, value }) => {
                take(ElementPart::Attribute { name, value })?
            }
            Some(Event::Attribute { kind, .. }) => {
                content.has_nil_attribute |= kind == AttributeKind::Nil
            }
            _ => return Ok(content),
        }
    }
}

/// Reads the element whose `events` start with its attributes, and passes over its parts.
pub(super) fn read_content(mut events: Events<'_>) -> ElementContent<'_> {
    let Ok(content) = read_element(&mut events, |part| {
        if let ElementPart::Child { events, .. } = part {
            events.skip_element();
        }
        Ok::<_, std::convert::Infallible>(())
    });
    content
}

impl<'a> ElementContent<'a> {
    #[inline(always)]
    fn add_piece(&mut self, text: &'a [u8]) {
        if self.text_pieces == 0 {
            self.first_text = text;
        }
        self.text_pieces += 1;
    }

    /// Whether the element has `xsi:nil="true"` and no content, without which that does not count.
    #[inline]
    pub fn is_nil(&self) -> bool {
        self.has_nil_attribute && !self.has_child && !self.has_text
    }

    /// Whether the element has both text and child elements.
    pub fn is_mixed(&self) -> bool {
        self.has_child && (self.has_text || self.is_interleaved)
    }

    /// Whether the element has text that is no [indentation](Spacing).
    #[inline]
    pub fn has_value(&self) -> bool {
        self.has_text
            || !self.has_child
                && !self.is_nil()
                && Spacing::of_text(&self.own_text()).is_text(false, false)
    }

    /// The element's own text. If it all comes before the children, their indentation is left out.
    #[inline]
    pub fn own_text(&self) -> Cow<'a, [u8]> {
        if self.text_pieces <= 1 {
            return Cow::Borrowed(self.first_text);
        }
        Cow::Owned(self.joined_text())
    }

    fn joined_text(&self) -> Vec<u8> {
        let (mut events, mut text) = (self.events, Vec::new());
        loop {
            match events.next() {
                Some(piece @ (Event::Text(_) | Event::Indent(_))) => {
                    text.extend_from_slice(piece.text().unwrap_or_default())
                }
                Some(Event::Open { .. }) if self.is_interleaved => events.skip_element(),
                Some(Event::Attribute { .. }) => {}
                _ => return text,
            }
        }
    }

    /// The text of the element and of all below it, in order.
    pub fn all_text(&self) -> Vec<u8> {
        let mut after = self.events;
        after.skip_element();
        let inside = Events(&self.events.0[..self.events.0.len() - after.0.len()]);
        inside.filter_map(Event::text).flatten().copied().collect()
    }

    /// All events of the element, which is called `name`.
    pub fn outer_events(&self, name: u32) -> impl Iterator<Item = Event<'a>> + use<'a> {
        element_events(name, self.events)
    }

    /// The events between the element's tags, and then whatever follows.
    pub fn inner_events(&self) -> impl Iterator<Item = Event<'a>> + use<'a> {
        self.events.skip_while(|event| matches!(event, Event::Attribute { .. }))
    }
}

/// All events of the element called `name`, whose `Open` is the last event that `rest` has given.
pub(super) fn element_events(name: u32, rest: Events<'_>) -> impl Iterator<Item = Event<'_>> {
    let mut after = rest;
    after.skip_element();
    std::iter::once(Event::Open { name, line: 0 })
        .chain(Events(&rest.0[..rest.0.len() - after.0.len()]))
}

/// Writes events as XML, up to an end tag that was not opened, or just past `max_bytes`.
pub(super) fn to_xml<'a>(
    events: impl Iterator<Item = Event<'a>>,
    names: &[EventName],
    max_bytes: usize,
) -> Vec<u8> {
    let name_of = |name: u32| names[name as usize].written.as_bytes();
    let mut xml = XmlWriter::default();
    for event in events {
        match event {
            _ if xml.out.len() > max_bytes => break,
            Event::Text(_) | Event::Indent(_) => {
                xml.content();
                xml.text(event.text().unwrap_or_default());
            }
            Event::Open { name, .. } => xml.start(name_of(name)),
            Event::Attribute { name, value, .. } => xml.attribute(name_of(name), value),
            _ if xml.depth() > 0 => xml.end(),
            _ => break,
        }
    }
    xml.out
}
