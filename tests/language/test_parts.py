"""Parts, against closed forms and against the same nets written by hand as families."""

import pickle

import pytest
from checks import assert_right

import srn

# Alone, a unit is up for the share mend / (wear + mend) of the time.
UNIT = """
net unit {
  param wear = 1
  param mend = 3
  param prices = [2, 5]
  place up = 1, down
  timed fail: up -> down  rate wear
  timed fix:  down -> up  rate mend
  let ok = up == 1
  let times(k) = k * up
  reward cost { rate 10 * down  on fix: prices[2] }
  reward idle { rate down }
  measure lost = prob(not ok)
  measure bill = mean(cost)
  measure fails = throughput(fail)
  measure repair = sojourn(down)
}
"""
UNITS = UNIT + "param n = 3\npart u[i in 1..n] = unit(wear = i)\npart one = unit\n"
ROWS = UNIT + "net line { param w  part u[i in 1..2] = unit(wear = w * i) }\npart row[r in [1, 3]] = line(w = r)\n"
USER = """
net user {
  shared pool
  place idle = 1, busy
  timed take: idle + pool -> busy  rate 1
  timed give: busy -> idle + pool  rate 2
}
"""


def up(wear):
    return 3 / (3 + wear)


def fails(wear):
    return wear * up(wear)


def refusal(text, measures=None):
    with pytest.raises(srn.ModelError) as caught:
        srn.parse(text).solve(measures)
    return caught.value


def test_every_kind_of_member(path):
    cost = 10 * (1 - up(2)) + 5 * fails(2)
    truths = {
        "prob(u[2].ok and one.up == 1)": up(2) * up(1),
        "mean(u[3].times(4))": 4 * up(3),
        "u[2].wear + one.mend + u[1].prices[2]": 10,
        "u[2].lost": 1 - up(2),
        "mean(u[2].cost)": cost,
        "u[2].bill": cost,
        "mean(one.cost)": 10 * (1 - up(1)) + 5 * fails(1),
        "sum(mean(u[k].idle) for k in 1..2)": 2 - up(1) - up(2),
        "u[3].fails": fails(3),
        "throughput(u.fail)": fails(1) + fails(2) + fails(3),
        "u[1].repair + sojourn(u.down)": 2 / 3,
    }
    assert_right(UNITS, truths)


def test_indices_may_be_left_out_at_any_level(path):
    rewards = "reward a { on row[r].u[2].fail: r }\nreward b { on row.u.fix: 2 }"
    truths = {
        "throughput(row[3].u.fail)": fails(3) + fails(6),
        "throughput(row.u[2].fail)": fails(2) + fails(6),
        "throughput(row[3].u.fail, at=0)": 9,
        "mean(a)": fails(2) + 3 * fails(6),
        "mean(b)": 2 * sum(map(fails, (1, 2, 3, 6))),
        "sojourn(row[1].u.up)": (up(1) + up(2)) / (fails(1) + fails(2)),
    }
    assert_right(ROWS + rewards, truths)


def test_results_and_markings_name_the_copies():
    model = srn.parse(ROWS)
    assert model.measures == ()
    assert {"tokens[row[3].u[2].down]", "throughput[row[1].u[2].fix]"} <= set(model.solve())
    assert list(model.solve("row.u.lost")) == [f"row[{r}].u[{i}].lost" for r in (1, 3) for i in (1, 2)]
    assert "row[3].u[1].up" in model.chain().places
    assert not model.check().never_fire


def test_shared_places_pass_through_parts_and_pick_members():
    nets = USER + "net pair { shared pool  part u[i in 1..2] = user(pool = pool) }\n"
    model = nets + "place free[k in 1..2] = k\npart p[j in 1..2] = pair(pool = free[3 - j])"
    assert_right(model, {"mean(p[2].u[1].busy)": 1 / 4, "mean(p[1].u[2].busy)": 1 / 3, "mean(p[2].u[1].pool)": 1 / 2})


def test_an_argument_reads_the_marking_and_arcs_reach_into_parts(path):
    parts = UNIT + (
        "part u[i in 1..3] = unit(mend = 1 / broken)\nlet broken = sum(u[i].down for i in 1..3)\n"
        "timed hit[i in 1..2]: u[i].up -> u[i].down  rate 2  inhibit u[3].down\nmeasure m = mean(broken, at=1)"
    )
    by_hand = (
        "place up[i in 1..3] = 1, down[i in 1..3]\nlet broken = sum(down[i] for i in 1..3)\n"
        "timed fail[i in 1..3]: up[i] -> down[i]  rate 1\ntimed fix[i in 1..3]: down[i] -> up[i]  rate 1 / broken\n"
        "timed hit[i in 1..2]: up[i] -> down[i]  rate 2  inhibit down[3]\nmeasure m = mean(broken, at=1)"
    )
    assert srn.parse(parts).solve()["m"].value == pytest.approx(srn.parse(by_hand).solve()["m"].value, rel=1e-9)


def test_a_name_means_what_it_means_where_it_is_written(tmp_path):
    (tmp_path / "lib.srn").write_text("place p = max(2, 1)\nlet v = min(p, inf)\nmeasure m = mean(v)")
    text = """
    param k = 2
    place pool[j in 1..2] = j, max = 9
    let mean = 5
    use "lib.srn" as lib
    net reader { shared s  let v = sum(s for k in 1..3) + sum(pool for pool in [10]) + k }
    net outer { param k = 100  place q = 7  part r = reader(s = q)  part l = lib  measure m = mean_of + l.m
                let mean_of = total(r.v, until=1) }
    part r[i in 1..2] = reader(s = pool[k])
    part l = lib()
    """
    truths = {"total(sum(r[k].s for k in 1..2) + r[1].v, until=1)": 4 + 18, "l.m": 2, "outer().m": 33 + 2}
    assert_right(srn.parse(text, folder=tmp_path), truths)


def test_a_part_solves_inner_nets_with_its_own_values():
    text = (
        UNIT
        + """
    net holder {
      param w
      net own { part u = unit(wear = w)  measure a = prob(u.ok) }
      net other { measure a = own().a }
      measure both = other().a + unit(wear = w).lost / 2
    }
    part h[i in 1..2] = holder(w = 2 * i)
    """
    )
    assert_right(text, {"h[1].both": (1 + up(2)) / 2, "h[2].both": (1 + up(4)) / 2})


def test_each_copy_has_its_own_fixpoint():
    """x = c / (1 + x), since the place is full for the share 1 / (1 + x) of the time."""
    net = "net cell { param c  place p = 1, q  timed a: p -> q rate x  timed b: q -> p rate 1\n"
    net += "fixpoint x = c * prob(p == 1) start 0.5 }\n"
    model = net + "part f[i in 1..2] = cell(c = i * (i + 1))\npart g = cell(c = 12)\npart h = cell(c = 1, x = 7)"
    assert_right(model, {"f[1].x": 1, "f[2].x": 2, "g.x": 3, "mean(h.p)": 1 / 8})
    with pytest.raises(srn.ModelError, match="argument in the `part`"):
        srn.parse(model).set({"g.x": 1}).to_text()
    assert "plain numbers" in str(refusal(net + "param n = 2\npart f[i in 1..n] = cell(c = 2)"))


def test_halt_and_assert_hold_for_the_whole_net():
    net = "net fuse { param w  place p = 1  timed t: p -> none rate w\n%s }\npart f[i in 1..3] = fuse(w = i)"
    assert_right(net % "halt when p == 0", {"mtta()": 1 / 6})
    assert "in the part `f[2]`" in str(refusal(net % "assert p == 1 or w != 2"))


def test_an_error_points_at_the_line_and_names_the_copy():
    error = refusal(ROWS.replace("w * i", "5 - w * i"))
    assert error.line == 7 and "in the part `row[3].u[2]`" in str(error)
    error = refusal(UNITS.replace("rate mend", "rate mnd"))
    assert len(error.errors) == 1 and "Did you mean `mend`?" in str(error) and "in the part `u[i]`" in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (UNITS + "measure m = u[4].mend", "there is no `u[4]`"),
        (UNITS + "measure m = u[4].wear", "there is no `u[4]`"),
        (UNITS + "measure m = mean(u[4].up)", "no member with the index 4"),
        (ROWS + "measure m = throughput(row[2].u.fail)", "there is no `row[2]`"),
        (ROWS + "measure m = throughput(row.u[3].fail)", "there is no `row[1].u[3]`"),
        (UNITS + "measure m = mean(u.up)", "Name a member: `u[i].up`"),
        (UNITS + "measure m = mean(one[1].up)", "takes no index"),
        (UNITS + "measure m = mean(one.upp)", "Did you mean `up`?"),
        (UNITS + "measure m = mean(one.fail)", "`throughput(one.fail)`"),
        (UNITS + "measure m = mean(one)", "is a part"),
        (UNITS + "measure m = one.times(1, 2)", "Call it: `one.times(k)`"),
        (UNITS + "measure m = unit.lost", "`unit().lost`"),
        (UNITS + "timed t: one.ok -> none rate 1", "a place must stand here"),
        (UNITS + "reward r { on u[n].fail: 1 }", "needs new names"),
        (UNIT + "part u = unit(waer = 1)", "Did you mean `wear`?"),
        (UNIT + "part u = unit(2)", "name each argument"),
        (UNIT + "part u = unti()", "Did you mean `unit`?"),
        (UNIT + "place u\npart u = unit()", "already declared"),
        (UNIT + "place p\npart u[i in 1..p] = unit()", "depends on the marking"),
        (UNIT + "part u[i in 1..u[1].mend] = unit()", "depends on one of them"),
        (USER + "part u = user()", "Give it: `user(pool = …)`"),
        (USER + "part u = user(pool = 3)", "takes a place"),
        (USER + "part u = user(pool = u.pool)", "given as itself"),
        (USER + "measure m = user().x", "cannot be solved apart"),
        ("shared crew\nplace p", "cannot stand alone"),
        ("place p\nnet a { timed t: p -> none rate 1 }\npart x = a()", "through `shared`"),
        ("net a { part x = b() }\nnet b { part y = a() }\npart z = a()", "a part of itself"),
        ("net a { param k  let v = k }\npart x[i in 1..2] = a(k = x[i].v)", "cycle"),
        ("place p\nmeasure m = mean(p.q)", "not a part"),
    ],
)
def test_faults_are_explained(text, words):
    assert words in str(refusal(text))


def nested(depth, statement):
    nets = [f"net n{k} {{ param w = 1  {statement.format(k - 1)} }}" for k in range(1, depth)]
    return "\n".join(["net n0 { param w = 1  place p = w }", *nets, f"part a = n{depth - 1}(w = 4)"])


def test_parts_nest_up_to_the_limits(monkeypatch):
    assert_right(nested(64, "part a = n{0}(w = w)"), {f"mean({'a.' * 64}p)": 4})
    assert "64 deep" in str(refusal(nested(65, "part a = n{0}()")))
    monkeypatch.setattr("srn.language.parts.scopes.MAX_TERMS", 2000)
    assert "terms" in str(refusal(nested(40, "part a = n{0}()  part b = n{0}()")))


def test_text_and_pickles_give_the_same_model(tmp_path):
    extra = "timed t: row[1].u[2].up -> 2 * row[1].u[2].down rate 0\nreward a { on row[r].u[2].fail: r }\n"
    model = srn.parse(ROWS + USER + extra + "place f = 1\npart x = user(pool = f)\nmeasure m = mean(a)")
    again = srn.parse(model.to_text())
    assert again.to_text() == model.to_text()
    values = {each.solve()["m"].value for each in (model, again, pickle.loads(pickle.dumps(model)))}
    assert len(values) == 1
    srn.parse(ROWS + "measure m = prob(row[1].u[2].ok)").convert(tmp_path / "out.sm")
    assert "row_1_u_2_up" in (tmp_path / "out.sm").read_text()


def test_the_builder_makes_parts():
    user = srn.Net().shared("pool").param("pace").place("idle", 1).place("busy")
    user.timed("take", "idle + pool -> busy", rate="pace").timed("give", "busy -> idle + pool", rate=2)
    net = srn.Net().place("free", 1).part("u[i in 1..2]", user, pool="free", pace=lambda m: m["u[1].idle"])
    net.reward("r", on={"u[i].give": "i"}).timed("never", {"u[1].busy": 2}, rate=1)
    assert_right(net.build(), {"mean(u[1].busy)": 1 / 4, "mean(r)": 3 / 2})
    with pytest.raises(srn.ModelError, match="Give text"):
        srn.Net().part("x", srn.Net().let("f", lambda m: 1)).build()


def test_a_drawing_shows_a_part_as_one_box():
    dot = srn.parse(USER + "place free = 1\npart u[i in 1..9] = user(pool = free)").graph().dot
    assert dot.count("shape=box") == 1 and '"free" -> "u"' in dot and "busy" not in dot


def test_a_sweep_is_not_resumed_after_a_used_part_has_changed(tmp_path):
    def sweep(tokens):
        (tmp_path / "lib.srn").write_text(f"place p = {tokens}")
        model = srn.parse('param k = 1\nuse "lib.srn" as lib\npart a = lib()\nmeasure m = mean(a.p)', folder=tmp_path)
        return model.sweep({"k": [1]}, output=tmp_path / "out.csv", resume=True, jobs=1)

    sweep(1)
    with pytest.raises(srn.UsageError):
        sweep(2)
