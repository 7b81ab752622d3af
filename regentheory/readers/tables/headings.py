"""The words that head the columns of edge lists and logs, in several languages, and the roles that they suggest.

A heading only proposes a role. The reader of each layout checks the proposal against the cells.
"""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


# The headings that the manual lists for each role. They always mean that role.
_STANDARD_HEADINGS = {
    "from": _words("from,from state,state from,source,source state,src,origin,i"),
    "to": _words("to,to state,state to,target,target state,dst,dest,destination,next,next state,j"),
    "probability": _words("probability,probabilities,prob,p,transition probability"),
    "rate": _words("rate,rates,transition rate,intensity,q"),
    "weight": _words("weight,weights,count,counts"),
    "value": _words("value,values"),
    "state": _words("state,states"),
    "time": _words("time,times,t,timestamp,time stamp,entry time,clock"),
    "reward": _words("reward,rewards,reward rate"),
    "run": _words("run,runs,run id,replication,rep"),
}
_ROLE_OF_HEADING = {name: role for role, names in _STANDARD_HEADINGS.items() for name in names}

# Synonyms and translations, without accents. They count only if no column has a standard heading for the role.
EDGE_WORDS = {
    "from": _words(
        "current,current state,previous,previous state,old state,start,start state,before,von,de,depuis,origine,desde,"
        "origen,origem,da,van,quelle,fran,из,от"
    ),
    "to": _words("new state,end,end state,after,nach,ziel,zu,vers,a,hacia,destino,destinazione,para,naar,till,в,к"),
    "probability": _words(
        "chance,percent,per cent,pct,%,wahrscheinlichkeit,probabilite,probabilidad,probabilidade,probabilita,kans,"
        "вероятность"
    ),
    "rate": _words("hazard,ubergangsrate,taux,tasa,taxa,tasso,intensitat,интенсивность"),
    "weight": _words("n,freq,frequency,anzahl,haufigkeit,gewicht,nombre,effectif,frecuencia,conteggio,aantal"),
}
# Words for the state of a log.
_STATE = _words(
    "state,status,condition,zustand,etat,statut,estado,stato,toestand,tillstand,tilstand,stan,stav,состояние,статус,"
    "状态,状態"
)
# Words for the time at which a stay in a state begins.
_START = _words(
    "start,started,starts,begin,began,entered,entry,since,from,beginn,anfang,von,startzeit,debut,inicio,inizio,desde,van,"
    "tstart,starttime,начало"
)
# Words for the time at which it ends.
_END = _words(
    "end,ended,ends,stop,stopped,finish,finished,until,till,to,exit,ende,bis,endzeit,fin,fine,fim,hasta,eind,einde,tot,"
    "tstop,tend,endtime,конец,окончание"
)
# Words for its length.
_DURATION = _words(
    "duration,durations,dur,dt,dwell,sojourn,holding,lasted,spent,stay,dauer,verweildauer,duree,duracion,duracao,durata,"
    "duur,varaktighet,длительность"
)
# Words for a time or a date in general.
_TIME = _words(
    "time,t,ts,timestamp,date,datetime,when,now,epoch,elapsed,zeit,zeitpunkt,zeitstempel,uhrzeit,datum,temps,horodatage,"
    "tiempo,fecha,tempo,tijd,tijdstip,tid,czas,время,дата,时间,日期"
)
# Words for a count of steps. Some of these, such as the month, start again with each turn of the calendar.
PERIODS = _words(
    "step,steps,tick,period,iteration,iter,wave,visit,round,turn,quarter,year,month,week,day,hour,minute,second,"
    "weekday,schritt,periode,jahr,monat,woche,tag,stunde,annee,mois,semaine,jour,heure,ano,mes,semana,dia,hora,anno,"
    "mese,giorno,ora,jaar,maand,dag,uur,год,месяц,день"
)
# Units of time, which may head a column by themselves.
UNITS = _words(
    "seconds,secs,sec,s,ms,minutes,mins,min,hours,hrs,hr,h,days,d,weeks,months,years,sekunden,minuten,stunden,std,tage,"
    "heures,jours,horas,dias,minutos,ore,giorni,uren,dagen"
)
# Words for the things that have independent paths in one log.
_RUN = _words(
    "machine,unit,device,asset,equipment,patient,subject,individual,person,participant,user,session,case,trial,path,"
    "trajectory,episode,replicate,chain,seed,serial,host,server,pump,vehicle,item,component,id,maschine,anlage,gerat,"
    "einheit,lauf,appareil,unite,maquina,equipo,paciente,macchina,paziente,станок,машина"
)
# Words for free text and other side information.
REMARKS = _words(
    "note,notes,comment,comments,remark,remarks,description,message,text,event,cause,reason,operator,technician,"
    "inspector,shift,age,bemerkung,bemerkungen,kommentar,notiz,ereignis,ursache,grund,commentaire,remarque,comentario,"
    "nota,notas,observaciones,opmerking,примечание"
)
# Words for what a simulator counts along its path. Such a column is neither its clock nor the name of a run.
TALLIES = _words("cum,cumulative,arrivals,departures,served,lost,dropped,blocked,max")
# Words for what a simulator measures. Such a column is not its clock, even if it rises.
MEASURES = _words("area,cost,busy,idle,service,wall,cpu,temp,temperature,priority")
# Words that do not change the meaning of a heading, as in "time of event".
_FILLERS = _words("at,on,of,in,the,de,d,utc,local,event,log,env,sim,simulation,new,current,name,code,no,nr,number,id")
# The headings that programs give to a column of row numbers. The first is the empty heading.
ROW_NUMBERS = _words(",#,index,unnamed 0,index level 0,row,no,nr")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Normalise a heading to lower-case words without accents or a unit. `Start_Time (s)` gives "start time"."""
    text = re.split(r"[(\[]", unicodedata.normalize("NFKD", heading[:100]), maxsplit=1)[0]
    # These categories are the combining accents and the invisible characters.
    text = "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.split(r"[\s_.:/-]+", text.casefold())).strip()


def spelt(heading: str, mentioned: Collection[str]) -> str:
    """Return the name by which an expression refers to a column, given the names that it has `mentioned`.

    This is the heading itself, or its words joined by underscores in any case.
    """
    loose = (name for name in sorted(mentioned) if name.casefold() == key(heading).replace(" ", "_"))
    return heading if heading in mentioned else next(loose, heading)


@lru_cache(maxsize=4096)
def words_of(heading: str) -> frozenset[str]:
    """Return the words of a heading. A change of case separates words too, as in startTime."""
    return frozenset(key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100])).split())


def role(heading: str) -> str | None:
    """Return the role for which this is a standard heading, or None."""
    return _ROLE_OF_HEADING.get(key(heading))


def edge_role(heading: str) -> str | None:
    """Return the role in an edge list that a heading names or suggests, or None."""
    return role(heading) or next((name for name, words in EDGE_WORDS.items() if key(heading) in words), None)


@lru_cache(maxsize=4096)
def log_role(heading: str) -> str | None:
    """Return the role in a log that a heading suggests, or None.

    A bare unit such as `hours` gives "unit", because it may head a time or a duration.
    """
    words = words_of(heading)
    about_time = _TIME | UNITS | PERIODS | _FILLERS
    # "Time in state" is a duration.
    if words & (_TIME | UNITS) and words & _STATE and "in" in words:
        return "duration"
    # A heading has a role if it holds one of that role's words, and its other words are all allowed beside those.
    for name, role_words, allowed_words in (
        ("duration", _DURATION, about_time | _STATE),
        ("end", _END, about_time),
        ("time", _START, about_time),
        ("state", _STATE, _RUN | _FILLERS | {"system", "health"}),
        ("time", _TIME | PERIODS, about_time),
        ("unit", UNITS, _FILLERS),
        ("run", _RUN | _STANDARD_HEADINGS["run"], _FILLERS),
    ):
        if words & role_words and words <= role_words | allowed_words:
            return name
    return None


def mentions_time(heading: str) -> bool:
    """Return whether any word of a heading is about time, as in `repair time`."""
    words = words_of(heading)
    return bool(words & (_TIME | UNITS | _DURATION)) or key(heading).endswith(("zeit", "dauer", "tijd"))
