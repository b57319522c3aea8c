# The papers' analyses. Each is a file in configs/, run by the ordinary commands, real and shuffled.
both = $(foreach name,$(1),$(name) $(name)-shuffled)
shuffle = $(if $(filter %-shuffled,$*),--shuffle 1)
.SECONDEXPANSION:

YEAST := $(RESULTS)/yeast
YEAST_INPUTS := $(HETQTL_DATA)/yeast/expression.parquet $(ENGINE)
YEAST_RUNS := $(call both,calibrated lasso hhr mgap ial) figure-markers figure-outliers
YEAST_TESTS := $(call both,test-markers test-outliers) held-out

yeast: $(YEAST)/tabulated
$(YEAST)/tabulated: $(wildcard studies/yeast*.py) $(YEAST_RUNS:%=$(YEAST)/%/run.json) \
		$(YEAST_TESTS:%=$(YEAST)/%/evaluation.tsv)
	$(STUDIES) tabulate yeast
	$(HETQTL) report $(YEAST)/calibrated --shuffled $(YEAST)/calibrated-shuffled
	touch $@

$(YEAST)/genes.txt: $(RESULTS)/settings/GENES $(HETQTL_DATA)/yeast/expression.parquet | $(FULL)
	$(STUDIES) prepare yeast $(GENES:%=--limit %)

$(YEAST)/%/run.json: configs/yeast/$$(subst -shuffled,,$$*).toml $(YEAST)/genes.txt $(YEAST_INPUTS)
	$(HETQTL) fit --config $< $(shuffle) --out $(@D) --overwrite \
		$(if $(filter figure-%,$*),,--gene-list $(YEAST)/genes.txt)

$(YEAST)/%/evaluation.tsv: configs/yeast/$$(subst -shuffled,,$$*).toml $(RESULTS)/settings/SPLITS \
		$(YEAST_INPUTS) | $(FULL)
	$(HETQTL) evaluate --config $< $(shuffle) $(SPLITS:%=--splits %) --out $(@D) --overwrite

$(YEAST)/held-out/evaluation.tsv: configs/yeast/held-out.toml $(YEAST)/genes.txt $(YEAST_INPUTS)
	$(HETQTL) evaluate --config $< --gene-list $(YEAST)/genes.txt --out $(@D) --overwrite

HAPMAP := $(RESULTS)/hapmap
HAPMAP_FITS := $(call both,scad l1l2 l1l2-one-step l1 ecqr wcqr wcqr-one-step calibrated nearby)
HAPMAP_RUNS := $(foreach population,CEU YRI $(if $(ASIAN),ASN),$(HAPMAP_FITS:%=$(population)-%))
population = $(word 1,$(subst -, ,$*))
estimator = $(word 2,$(subst -, ,$*))
hapmap_options = $(if $(filter calibrated nearby,$(estimator)),--config configs/hapmap/$(estimator).toml,\
	--config configs/hapmap/paper.toml --method $(estimator) $(if $(findstring one-step,$*),--one-step))

hapmap: $(HAPMAP)/tabulated
$(HAPMAP)/tabulated: studies/hapmap.py $(HAPMAP_RUNS:%=$(HAPMAP)/%/run.json)
	$(STUDIES) tabulate hapmap
	touch $@

$(HAPMAP)/cct8.tsv: $(HETQTL_DATA)/hapmap/expression.parquet | $(FULL)
	$(STUDIES) prepare hapmap

$(HAPMAP)/%/run.json: $(wildcard configs/hapmap/*.toml) $(HAPMAP)/cct8.tsv $(ENGINE) \
		$$(if $$(filter ASN-%,$$*),$(RESULTS)/settings/ASIAN)
	$(HETQTL) fit $(hapmap_options) $(shuffle) --gene-positions $(HAPMAP)/cct8.tsv \
		--samples $(HAPMAP)/$(population).txt $(if $(filter ASN-%,$*),--markers $(ASIAN)) \
		--out $(@D) --overwrite

WEO := $(RESULTS)/weo

weo: $(RESULTS)/tables/weo.md
$(RESULTS)/tables/weo.md: $(WEO)/evaluation/evaluation.tsv
	$(STUDIES) tabulate weo

$(WEO)/growth.tsv: studies/weo.py $(RESULTS)/settings/ROWS $(HETQTL_DATA)/weo/panel.parquet \
		| $(FULL)
	$(STUDIES) prepare weo $(ROWS:%=--limit %)

$(WEO)/evaluation/evaluation.tsv: configs/weo.toml $(WEO)/growth.tsv $(ENGINE)
	$(HETQTL) evaluate --config $< --traits $(WEO)/growth.tsv --predictors $(WEO)/predictors.tsv \
		--out $(@D) --overwrite

SIMULATIONS ?= hhr hippo composite mgap eps calibration
SIMULATION_CODE := $(wildcard hetqtl/simulation/*.py)

simulations: $(SIMULATIONS:%=$(RESULTS)/simulations/%.tabulated)
$(RESULTS)/simulations/%.tabulated: $(RESULTS)/simulations/%.tsv
	$(STUDIES) tabulate $*
	touch $@

$(RESULTS)/simulations/%.tsv: studies/simulations/%.py $(SIMULATION_CODE) $(ENGINE) \
		$(RESULTS)/settings/REPLICATES | $(FULL)
	$(STUDIES) simulate $* $(REPLICATES:%=--replicates %)

COHORTS ?= nulls loci classes joint power forms sets coloc gxe groups laws methods mixups replication contexts

cohorts: $(COHORTS:%=$(RESULTS)/tables/cohort-%.md)
$(RESULTS)/tables/cohort-%.md: $(wildcard studies/cohorts/*.py) $(ENGINE) \
		$(RESULTS)/settings/GENES | $(FULL)
	$(STUDIES) cohorts $* $(GENES:%=--limit %)
