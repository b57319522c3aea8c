import pandas as pd
import pytest
from small_study import EXPRESSION, read

from hetqtl import InputError

EXPECTED = {"a": [0, 2], "b": [1]}


def bed(groups):
    known = {"#chr": 1, "start": 0, "end": 9, "pid": EXPRESSION.index, "gid": groups, "strand": "+"}
    return pd.concat([pd.DataFrame(known), EXPRESSION.reset_index(drop=True)], axis=1)


@pytest.mark.parametrize(
    "text",
    [
        "g1\ta\ng2\tb\ng3\ta\n",
        "gene,group\ng3,a\ng2,b\ng1,a\ng1,a\n",
        "Group,Remark,Gene\na,new,g1\nb,old,g2\na,old,g3\n",
        "cluster intron\na g1\nb g2\na g3\nc g9\n",
        "phenotype_id,group_id,gene_id,chromosome\ng1,a,x,1\ng2,b,x,1\ng3,a,y,2\n",
        "chr,probe,gene_symbol\n1,g1,a\n1,g2,b\n2,g3,a\n",
        '"","gene","group"\r\n"1","g1","a"\r\n"2","g2","b"\r\n"3","g3","a"\r\n',
    ],
)
def test_every_form_gives_the_same_groups(file, text):
    assert read(groups=file("groups.txt", text)).study.groups == EXPECTED


def test_a_group_may_be_named_after_a_member(file):
    groups = file("groups.txt", "group\tgene\ng1\tg1\ng2\tg2\ng1\tg3\n")
    assert read(groups=groups).study.groups == {"g1": [0, 2], "g2": [1]}


def test_a_phenotype_bed_gives_groups_if_it_joins_any(file):
    joined, apart = (file(f"{ids}.bed", bed([*ids]), index=False) for ids in ("aba", "abc"))
    assert read(genes=joined).study.groups == read(groups=joined).study.groups == EXPECTED
    assert read(genes=apart).study.groups == {}


def test_genes_without_a_group_are_named(file):
    seen = read(groups=file("groups.txt", "g1\ta\ng2\tNA\ng3\ta\n"))
    assert seen.study.groups == {"a": [0, 2]}
    assert "In no group: 1 gene, 'g2'" in seen.said


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x1\ta\nx2\ta\n", "Use the same IDs"), ("g1\ta\tb\ng2\ta\tb\n", "has 3 columns")],
)
def test_a_file_of_something_else_is_refused(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read(groups=file("groups.txt", text))
