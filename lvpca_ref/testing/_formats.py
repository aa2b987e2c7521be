"""A report as a table for people, and as JUnit XML for CI servers."""

from xml.etree import ElementTree

from ._report import Report


def text(report: Report) -> str:
    """The failures in words, then the table, and the verdict on the last line."""
    return "\n\n".join(filter(None, [report.explanation(), report.table(), report.summary]))


def junit(report: Report) -> bytes:
    """One `testcase` for each case, and an extra failing one if no case was decided."""
    rows = [(o.name, o.status, o.property, o.message) for o in report.outcomes]
    if not report.passed and not report.failures:
        rows.append(("any_case_judged", "failed", "undecided", report.summary))
    statuses = [row[1] for row in rows]
    counts = {
        "tests": str(len(rows)),
        "failures": str(statuses.count("failed")),
        "errors": "0",
        "skipped": str(statuses.count("skipped")),
    }
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="lvpca oracle")
    for name, status, property, message in rows:
        test = ElementTree.SubElement(suite, "testcase", classname="lvpca.oracle", name=name)
        if status == "failed":
            ElementTree.SubElement(test, "failure", type=property, message=message).text = message
        elif status == "skipped":
            ElementTree.SubElement(test, "skipped", message=message)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
