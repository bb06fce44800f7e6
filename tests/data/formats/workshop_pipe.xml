<?xml version="1.0" encoding="UTF-8"?>
<pnml>
  <net id="workshop" type="P/T net">
    <token id="Default" enabled="true"/>
    <definition id="wear" name="wear" expression="0.25" defType="real"/>
    <place id="Üp">
      <initialMarking><value>Default,2</value></initialMarking>
    </place>
    <place id="Seen"/>
    <place id="Down now">
      <name><value>Down now</value></name>
      <capacity><value>2</value></capacity>
    </place>
    <transition id="fail">
      <rate><value>wear * #(Üp@Default)</value></rate>
      <timed><value>true</value></timed>
    </transition>
    <transition id="queue">
      <priority><value>2</value></priority>
    </transition>
    <transition id="repair">
      <rate><value>floor(cap(Down now) / 2)</value></rate>
      <timed><value>true</value></timed>
      <infiniteServer><value>false</value></infiniteServer>
    </transition>
    <arc id="a" source="Üp" target="fail"><inscription><value>Default,1</value></inscription></arc>
    <arc id="b" source="fail" target="Seen"/>
    <arc id="c" source="Seen" target="queue"><type value="normal"/></arc>
    <arc id="d" source="queue" target="Down now"/>
    <arc id="e" source="Down now" target="repair"/>
    <arc id="f" source="repair" target="Üp"/>
    <arc id="g" source="Seen" target="repair"><type value="inhibitor"/></arc>
  </net>
</pnml>
