# A user's own flow: from tracks or a velocity field to coherent sets, and their report.

from ranndy_app.launch.plan import flow_megabytes, flow_stamp

SETS = OUT if SETTINGS["flat"] else f"{OUT}sets/{{dataset}}/"
# As in analyze.smk, the results of the command line are no outputs, which a failure would delete.
SET_FILES = {
    "page": report(update(f"{SETS}report.html"), category="Coherent sets"),
    "summary": update(f"{SETS}summary.json"),
    "labels": update(f"{SETS}sets.nc"),
}
if REQUESTED:
    SET_FILES = {}
TARGETS += expand(SETS + (DONE if REQUESTED else "report.html"), dataset=SETTINGS["sets"])

if SETTINGS["sets"]:

    # In a flat folder, both rules would write the same files.
    ruleorder: find_sets > analyze

    rule find_sets:
        """The coherent sets of one flow, their maps and the report."""
        output:
            **SET_FILES,
            done=f"{SETS}{DONE}",
        log:
            f"{SETS}logs/find_sets.log",
        conda:
            ENVIRONMENT
        threads: 4
        resources:
            mem_mb=grown(2000, 8, lambda w: flow_megabytes(flow_of(w)["file"]), most=16000),
            runtime=grown(30),
        params:
            options=lambda wildcards: {"seed": SETTINGS["seed"], **flow_of(wildcards)},
            file=lambda wildcards: flow_stamp(flow_of(wildcards)["file"]),
            config=lambda wildcards: REQUESTED,
            code=code_digest(
                "analyze/find_sets.py",
                "flows/sets.html",
                "drawing/base.html",
                "drawing/style.mplstyle",
            ),
        script:
            "../scripts/analyze/find_sets.py"
