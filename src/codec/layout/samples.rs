//! Generated files of each kind that has a layout, for tests and as seeds for fuzzing.

use std::fmt::Write;

use crate::folca::fingerprint;

/// Seeded numbers. Fuzzing builds have no crate for them.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 += 1;
        (fingerprint(fingerprint(self.0, 1), 2) % limit as u64) as usize
    }

    fn letters(&mut self, letters: &str, count: usize) -> String {
        (0..count).map(|_| char::from(letters.as_bytes()[self.below(letters.len())])).collect()
    }
}

const AMINO_ACIDS: &str = "ACDEFGHIKLMNPQRSTVWY";

#[derive(Clone)]
struct Gene {
    /// The bases between the last gene and this one.
    spacer: String,
    bases: String,
    protein: String,
    product: String,
    accession: usize,
    is_reverse: bool,
}

/// An annotated contig.
#[derive(Clone)]
pub struct Strain {
    tag: String,
    genes: Vec<Gene>,
}

/// `text` in lines of `width` columns, each with its `indent`.
fn wrap(indent: &str, text: &str, width: usize) -> String {
    let lines = text.as_bytes().chunks(width - indent.len()).map(String::from_utf8_lossy);
    lines.fold(String::new(), |all, line| all + indent + &line + "\n")
}

fn in_groups(bases: &[u8]) -> String {
    bases.chunks(10).map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ").to_lowercase()
}

impl Strain {
    pub fn new(random: &mut Random, genes: usize) -> Self {
        let tag = random.letters(AMINO_ACIDS, 6);
        let gene = |_| {
            let [spacer, residues, word] = [200, 400, 20].map(|limit| random.below(limit));
            Gene {
                spacer: random.letters("ACGT", spacer),
                bases: random.letters("ACGT", 3 * (residues + 20)),
                protein: random.letters(AMINO_ACIDS, residues + 19),
                product: random.letters("aeioulnrst", word + 4) + " protein",
                accession: random.below(1_000_000_000),
                is_reverse: random.below(2) == 0,
            }
        };
        Self { tag, genes: (0..genes).map(gene).collect() }
    }

    /// Other locus tags, and an insertion in every 40th gene, which moves all later coordinates.
    pub fn relative(&self, random: &mut Random) -> Self {
        let mut genes = self.genes.clone();
        for gene in genes.iter_mut().step_by(40) {
            gene.bases.insert_str(9, &random.letters("ACGT", 3));
            gene.protein.insert_str(3, &random.letters(AMINO_ACIDS, 1));
        }
        Self { tag: random.letters(AMINO_ACIDS, 7), genes }
    }

    fn bases(&self) -> String {
        self.genes.iter().flat_map(|gene| [&*gene.spacer, &*gene.bases]).collect()
    }

    /// The text that `write` makes of each gene, its locus tag and its coordinates.
    fn each_gene(&self, write: impl Fn(&Gene, &str, usize, usize) -> String) -> String {
        let mut text = String::new();
        let mut end = 0;
        for (index, gene) in self.genes.iter().enumerate() {
            let start = end + gene.spacer.len() + 1;
            end = start + gene.bases.len() - 1;
            text += &write(gene, &format!("{}_RS{:05}", self.tag, 5 * index + 5), start, end);
        }
        text
    }

    fn features(&self, prefix: &str) -> String {
        self.each_gene(|gene, tag, start, end| {
            let range = format!("{start}..{end}");
            let place = if gene.is_reverse { format!("complement({range})") } else { range };
            let qualifier = |text: String| wrap(&format!("{prefix:21}"), &text, 79);
            [
                format!("{prefix:5}gene            {place}\n"),
                qualifier(format!("/locus_tag=\"{tag}\"")),
                format!("{prefix:5}CDS             {place}\n"),
                qualifier(format!("/locus_tag=\"{tag}\"")),
                qualifier(format!("/product=\"{}\"", gene.product)),
                qualifier(format!("/protein_id=\"WP_{:09}.1\"", gene.accession)),
                qualifier(format!("/translation=\"{}\"", gene.protein)),
            ]
            .concat()
        })
    }

    pub fn fasta(&self) -> String {
        format!(">{}_1\n{}", self.tag, wrap("", &self.bases(), 80))
    }

    pub fn genbank(&self) -> String {
        let (bases, features) = (self.bases(), self.features(""));
        let mut text =
            format!("LOCUS       {}_1 {} bp\nFEATURES\n{features}ORIGIN\n", self.tag, bases.len());
        for (index, line) in bases.as_bytes().chunks(60).enumerate() {
            _ = writeln!(text, "{:9} {}", 60 * index + 1, in_groups(line));
        }
        text + "//\n"
    }

    pub fn embl(&self) -> String {
        let (bases, features) = (self.bases(), self.features("FT"));
        let mut text =
            format!("ID   {}_1;\nXX\n{features}SQ   Sequence {} BP;\n", self.tag, bases.len());
        for (index, line) in bases.as_bytes().chunks(60).enumerate() {
            _ = writeln!(text, "     {:65}{:10}", in_groups(line), 60 * index + line.len());
        }
        text + "//\n"
    }

    pub fn gff(&self) -> String {
        let features = self.each_gene(|gene, tag, start, end| {
            let (strand, Gene { product, accession, .. }) = (if gene.is_reverse { '-' } else { '+' }, gene);
            let columns = format!("{}_1\tcaller\tCDS\t{start}\t{end}\t.\t{strand}\t0", self.tag);
            format!("{columns}\tID={tag};product={product};locus_tag={tag};Dbxref=RefSeq:WP_{accession:09}.1\n")
        });
        format!("##gff-version 3\n{features}##FASTA\n{}", self.fasta())
    }

    pub fn proteins(&self) -> String {
        self.each_gene(|gene, tag, _, _| {
            format!(">{tag} {}\n{}", gene.product, wrap("", &gene.protein, 60))
        })
    }

    pub fn gene_fasta(&self) -> String {
        self.each_gene(|gene, tag, start, end| {
            let header = format!(">lcl|{tag} [protein={}] [location={start}..{end}]", gene.product);
            format!("{header}\n{}", wrap("", &gene.bases, 70))
        })
    }

    /// One text of each kind that has the annotated layout.
    pub fn annotated_texts(&self) -> [String; 5] {
        [self.genbank(), self.embl(), self.gff(), self.proteins(), self.gene_fasta()]
    }
}

/// Aligned FASTA of so many records, each a few changes from the last.
pub fn alignment(random: &mut Random, records: usize, columns: usize) -> String {
    let (gap, width) = (["-", "."][random.below(2)], [60, 75, columns][random.below(3)]);
    let letters = ["ACGT", "acgt", "ACGU"][random.below(3)].to_owned() + &gap.repeat(7);
    let mut row = random.letters(&letters, columns);
    let mut text = String::new();
    row.replace_range(..columns / 10, &".".repeat(columns / 10));
    for record in 0..records {
        _ = write!(text, ">record_{record}\n{}", wrap("", &row, width));
        for _ in 0..3 {
            let at = random.below(columns);
            row.replace_range(at..=at, &random.letters(&letters, 1));
        }
    }
    text
}
